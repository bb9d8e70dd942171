//go:build !race

package raid_test

import (
	"testing"

	"ironraid/raid"
)

// The race detector makes pools drop what they hold, hence the build tag.
func TestAllocationsPerRequest(t *testing.T) {
	m := newMetered(t, 32*mib, 32*mib, raid.Options{})
	for _, k := range requestKinds {
		issue, requests := k.issuer(m.rig), max(32, int(2*mib/k.length))
		// Write-back is a part of the cost, and so are the checkpoints that it brings.
		each := testing.AllocsPerRun(4, func() {
			for range requests {
				issue()
			}
			must(t, m.Flush())
		}) / float64(requests)
		if t.Logf("%s: %.2f", k.name, each); each > k.allocations+0.1 {
			t.Errorf("%s takes %.2f allocations, want at most %v", k.name, each, k.allocations)
		}
	}
}
