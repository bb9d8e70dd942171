package raid_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"ironraid/raid"
)

// Most tests use tmpfs, whose members are driven without deadlines or direct I/O.
func TestMembersOnTheTemporaryFolder(t *testing.T) {
	for _, direct := range []bool{false, true} {
		t.Run(fmt.Sprint("direct=", direct), func(t *testing.T) {
			r, dir := newRig(t, 6, raid.CreateOptions{Size: 8 * mib}, raid.Options{}), t.TempDir()
			must(t, r.Close())
			images := r.images()
			for i, path := range r.members {
				r.members[i] = filepath.Join(dir, filepath.Base(path))
			}
			r.restoreImages(images)
			r.options.Direct = direct
			r.open(r.members...)
			r.write(0, 8*mib)
			for range 2 {
				must(t, r.Flush())
				for range 500 {
					r.write(r.random.Int64N(8*mib/block)*block, block)
				}
			}
			r.checkWithout(r.members, 2)
			must(t, r.Close())
		})
	}
}
