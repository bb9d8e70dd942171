// Command raidck checks, recovers and rescues ironraid arrays.
package main

import (
	"os"

	"ironraid/internal/cli"
)

// root gets its verbs from the init function of each verb's file.
var root = cli.ExitLikeFsck(cli.NewRoot("raidck", "Check, recover and rescue ironraid arrays",
	`raidck checks, recovers and rescues ironraid arrays.

ARRAY is an array's name, or its members in any order.

The exit status is that of fsck: 0 clean, 1 corrected, 4 damage remains,
8 could not run, 16 usage.`))

func main() { os.Exit(cli.Main(root)) }
