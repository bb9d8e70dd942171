package raid_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"ironraid/raid"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	members := []string{filepath.Join(dir, "a.img"), filepath.Join(dir, "b.img"), filepath.Join(dir, "c.img")}
	check(raid.Create(members, raid.CreateOptions{Policy: "XOR-2-1", Size: 64 << 20}))

	array, err := raid.Open(members, raid.Options{})
	check(err)
	_, err = array.WriteAt([]byte("the only copy"), 0)
	check(err)
	check(array.Trim(1<<20, 1<<20))
	check(array.Flush())
	check(array.Close())

	// One member may go.
	array, err = raid.Open(members[1:], raid.Options{})
	check(err)
	text := make([]byte, 13)
	_, err = array.ReadAt(text, 0)
	check(err)
	fmt.Printf("%s: %s\n", array.Status().State, text)
	check(array.Close())
	// Output: degraded: the only copy
}
