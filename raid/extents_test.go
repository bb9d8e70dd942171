package raid_test

import (
	"slices"
	"testing"

	"ironraid/raid"
)

// marked collects the runs for which a walk over the whole volume says true.
func (r *rig) marked(walk func(off, length int64, yield func(int64, bool) bool) error) (runs []raid.Range) {
	r.Helper()
	var at int64
	must(r, walk(0, r.Size(), func(length int64, marked bool) bool {
		if marked {
			runs = append(runs, raid.Range{Offset: at, Length: length})
		}
		at += length
		return true
	}))
	if at != r.Size() {
		r.Fatalf("the runs cover %d bytes of %d", at, r.Size())
	}
	return runs
}

func TestExtentsFollowAWriteEverywhere(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: 256 * mib}, raid.Options{})
	r.write(5*block+1, 1)
	r.write(200*mib, 3*mib)
	must(t, r.Trim(201*mib, mib))
	want := []raid.Range{{Offset: 5 * block, Length: block}, {Offset: 200 * mib, Length: mib}, {Offset: 202 * mib, Length: mib}}
	for _, next := range []func(){func() { must(t, r.Flush()) }, func() { r.reopen(r.members...) }, func() {}} {
		if got := r.marked(r.Extents); !slices.Equal(got, want) {
			t.Fatalf("allocated: %v", got)
		}
		next()
		if used := r.Status().UsedBytes; used != 2*mib+block {
			t.Fatalf("%d bytes are used", used)
		}
	}
	must(t, r.Trim(0, r.Size()))
	r.reopen(r.members...)
	if got := r.marked(r.Extents); got != nil || r.Status().UsedBytes != 0 {
		t.Errorf("after a trim of everything, allocated: %v", got)
	}
}

func TestChangesCoverWritesAndTrims(t *testing.T) {
	r := sixDisks(t, 32*mib)
	since, err := r.Mark()
	must(t, err)
	changes := func(off, length int64, yield func(int64, bool) bool) error {
		return r.Changes(since, off, length, yield)
	}
	if got := r.marked(changes); got != nil {
		t.Fatalf("changed: %v", got)
	}
	r.write(3*mib, block)
	must(t, r.Trim(20*mib, block))
	for _, next := range []func(){func() { must(t, r.Flush()) }, func() { r.reopen(r.members[1:]...) }, func() {}} {
		got := r.marked(changes)
		for i, off := range []int64{3 * mib, 20 * mib} {
			if len(got) != 2 || got[i].Offset > off || got[i].Offset+got[i].Length < off+block || got[i].Length > 2*mib {
				t.Fatalf("changed: %v", got)
			}
		}
		next()
	}
	refused(t, r.Changes(1<<60, 0, block, nil), nil, "future")
}
