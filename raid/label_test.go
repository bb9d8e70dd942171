package raid_test

import (
	"slices"
	"testing"

	"ironraid/raid"
)

func TestLabelsChangeNothingAndOutliveTheirBlocks(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: 4 * mib, JournalSize: 128 * kib}, raid.Options{})
	r.write(0, 3*mib)
	label := func(off, length int64, inode uint32) raid.Label {
		return raid.Label{Range: raid.Range{Offset: off, Length: length}, Inode: inode}
	}
	set := func(complete bool, labels ...raid.Label) {
		_, err := r.SetLabels(t.Context(), labels, complete, nil)
		must(t, err)
	}
	expect := func(want ...raid.Label) {
		t.Helper()
		if got := r.Labels([]raid.Range{{Length: 4 * mib}}); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	generation, err := r.Mark()
	must(t, err)
	set(true, label(mib, 3*mib, 13), label(kib, kib, 12))
	must(t, r.Changes(generation, 0, 4*mib, func(_ int64, changed bool) bool {
		if changed {
			t.Error("labels count as a change")
		}
		return true
	}))
	r.crash(r.members...)
	r.open(r.members...)
	r.expectFound(r.verify(false), 0, 0)
	r.rot(r.places(0)...)
	r.scrub()
	set(false)
	expect(label(0, block, 12), label(mib, 2*mib, 13))
	r.write(mib, block)
	_, err = r.WriteOwned(r.want[:block], 0, 14)
	must(t, err)
	must(t, r.Flush())
	expect(label(0, block, 14), label(mib+block, 2*mib-block, 13))
	set(true)
	expect()
	r.check()
}
