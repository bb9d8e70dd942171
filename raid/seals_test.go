package raid_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"ironraid/checksumblock"
	"ironraid/raid"
)

// shelf is a store of seals, for one goroutine at a time.
type shelf map[string][]byte

func (s shelf) Put(key, value []byte) error {
	s[string(key)] = value
	return nil
}

func (s shelf) List(prefix []byte) map[string][]byte {
	found := maps.Clone(s)
	maps.DeleteFunc(found, func(key string, _ []byte) bool { return !strings.HasPrefix(key, string(prefix)) })
	return found
}

func (r *rig) seal(store shelf, age time.Duration) raid.ScrubReport {
	r.SealScrubs(store, age)
	return r.scrub()
}

func (r *rig) expectSealed(store shelf, want int64) {
	r.Helper()
	if got := r.checksum(0, r.Size(), raid.ChecksumOptions{Seals: store}).SealedBytes; got != want {
		r.Fatalf("%d bytes came from seals, want %d", got, want)
	}
}

func TestSealsLastUntilTheirExtentIsWritten(t *testing.T) {
	// Bands of three chunks straddle the extents.
	r, store := newRig(t, 4, raid.CreateOptions{Size: 72 * mib}, raid.Options{}), shelf{}
	r.write(63*mib, 2*mib)
	if report := r.seal(store, time.Hour); report.SealedBytes != 0 {
		t.Fatalf("fresh data was sealed: %+v", report)
	}
	r.seal(store, 0)
	r.reopen(r.members...)
	before := r.memberReads()
	if r.expectSealed(store, 72*mib); r.memberReads()-before > 4*4*block {
		t.Fatalf("a sealed volume took %d bytes of reading", r.memberReads()-before)
	}
	// The store is not told of this.
	r.write(70*mib, 1)
	r.expectSealed(store, 64*mib)
	r.reopen(r.members...)
	r.expectSealed(store, 64*mib)
	if report := r.seal(store, time.Hour); report.SealMatchedBytes != 64*mib || len(report.SealBroken)+len(report.SealDoubted) > 0 {
		t.Fatalf("%+v", report)
	}
	must(t, r.Trim(63*mib, block))
	clear(r.want[63*mib:][:block])
	r.expectSealed(store, 0)
}

func TestSealsMindMembersRestoredFromAnOldCopy(t *testing.T) {
	r, store := sixDisks(t, mib), shelf{}
	var old [][]byte
	r.offline(false, func() { old = r.images() })
	oldWant := slices.Clone(r.want)
	r.write(0, block)
	r.seal(store, 0)
	r.expectSealed(store, mib)
	r.offline(false, func() { r.restoreImages(old) })
	r.want = oldWant
	r.expectSealed(store, 0)
	// This takes the very generation of the write that was sealed.
	r.write(0, block)
	r.reopen(r.members...)
	r.expectSealed(store, 0)
	if report := r.seal(store, 0); len(report.SealBroken) != 0 || len(report.SealDoubted) != 1 {
		t.Fatalf("%+v", report)
	}
	r.expectSealed(store, mib)
}

func TestSealWitnessesAChangeThatChecksumsMiss(t *testing.T) {
	r, store := newRig(t, 2, raid.CreateOptions{Size: mib}, raid.Options{}), shelf{}
	r.write(0, mib)
	r.seal(store, 0)
	var witness uint32
	must(t, r.Forge(0, 0, func(e *checksumblock.Entry, data []byte) {
		data[0]++
		e.SetData(checksumblock.XXH3, data)
		witness = e.WitnessShare(0)
	}))
	must(t, r.Forge(0, 1, func(e *checksumblock.Entry, parity []byte) {
		parity[0]++
		e.SetParity(checksumblock.XXH3, parity, witness, 0)
	}))
	for range 2 {
		if report := r.scrub(); report.BadBlocks != 0 || !slices.Equal(report.SealBroken, []raid.Range{{Length: mib}}) {
			t.Fatalf("%+v", report)
		}
	}
}

func TestSealDecidesBetweenCandidates(t *testing.T) {
	for _, c := range []struct{ members, rotten int }{{2, 0}, {2, 1}, {6, 0}} {
		r, store := newRig(t, c.members, raid.CreateOptions{Size: 2 * mib}, raid.Options{}), shelf{}
		r.write(0, 2*mib)
		r.seal(store, 0)
		at := r.places(0)
		must(t, r.Close())
		for _, path := range r.members {
			r.overwrite(path, at[0].ChecksumBlockOffset, block)
		}
		r.rot(at[c.rotten])
		if len(r.rescue(r.members...).Unverified) == 0 {
			t.Fatal("without a seal nothing can verify the stripe")
		}
		r.expectRescued(r.rescueWith(store, r.members...), 0, 0)
		r.open(r.members...)
		if report := r.seal(store, 0); len(report.Damaged) > 0 || report.RepairedBlocks == 0 {
			t.Fatalf("%+v", report)
		}
		r.expectFound(r.verify(false), 0, 0)
		r.check()
	}
}
