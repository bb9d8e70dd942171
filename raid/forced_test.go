package raid_test

import (
	"testing"

	"ironraid/raid"
)

func TestHalvesThatAreForcedApartIssueDifferentGenerations(t *testing.T) {
	r := newRig(t, 2, raid.CreateOptions{Size: mib}, raid.Options{Force: true})
	var generations []uint64
	for _, half := range r.members {
		r.reopen(half)
		r.write(0, block)
		must(t, r.Flush())
		generations = append(generations, r.Status().Generation)
	}
	if generations[0] == generations[1] {
		t.Fatalf("both halves have issued %d", generations[0])
	}
}
