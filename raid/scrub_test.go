package raid_test

import (
	"context"
	"io"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"ironraid/checksumblock"
	"ironraid/internal/harness"
	"ironraid/raid"
)

func TestScrubFindsAndHealsEveryKindOfBlock(t *testing.T) {
	for name, c := range map[string]struct {
		harm          func(r *rig, at []raid.Place)
		bad, metadata uint64
	}{
		"nothing":         {func(*rig, []raid.Place) {}, 0, 0},
		"data":            {func(r *rig, at []raid.Place) { r.rot(at[0]) }, 1, 0},
		"parity":          {func(r *rig, at []raid.Place) { r.rot(at[1:]...) }, 2, 0},
		"checksum blocks": {func(r *rig, at []raid.Place) { r.rotEntries(at[:2]...) }, 2, 2},
		"header":          {func(r *rig, at []raid.Place) { r.overwrite(at[0].Path, at[0].ChecksumBlockOffset+8, 8) }, 1, 1},
		"superblocks":     {func(r *rig, at []raid.Place) { r.rotSuperblocks(at[0].Path, 2) }, 2, 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := sixDisks(t, 4*mib)
			r.reopen(r.members...)
			// What is right in memory must not hide what is wrong on the medium.
			r.expectFound(r.verify(false), 0, 0)
			c.harm(r, r.places(mib))
			r.expectFound(r.verify(true), c.metadata, 0)
			r.expectFound(r.verify(false), c.bad, 0)
			r.expectFound(r.scrub(), c.bad, c.bad)
			r.offline(true, func() {})
			r.expectFound(r.verify(false), 0, 0)
			r.check()
		})
	}
}

func TestScrubHealsMetadataThatWasNeverLoaded(t *testing.T) {
	for name, harm := range map[string]func(*rig, raid.Place){
		"checksum block": func(r *rig, at raid.Place) { r.rotEntries(at) },
		"index":          func(r *rig, at raid.Place) { r.rotIndex(at, at.Path) },
	} {
		t.Run(name, func(t *testing.T) {
			r := sixDisks(t, 4*mib)
			at := r.places(0)[0]
			r.offline(true, func() { harm(r, at) })
			r.untouchedBy(func() { r.expectFound(r.verify(false), 1, 0) })
			r.offline(false, func() {})
			if report := r.scrub(); report.RepairedBlocks == 0 || len(report.Damaged) > 0 {
				t.Fatalf("%+v", report)
			}
			r.offline(true, func() {})
			r.expectFound(r.verify(false), 0, 0)
		})
	}
}

// A parity block that matches its own checksum can still be wrong. Only the
// equations show it, and the index must be made to agree for them to be asked.
func TestScrubChecksParityEquations(t *testing.T) {
	for name, forge := range map[string]func(e *checksumblock.Entry, parity []byte){
		"content": func(e *checksumblock.Entry, parity []byte) {
			parity[9]++
			e.SetParity(checksumblock.XXH3, parity, e.Witness(), 0)
		},
		"witness": func(e *checksumblock.Entry, parity []byte) { e.SetParity(checksumblock.XXH3, parity, e.Witness()+1, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			r := sixDisks(t, mib)
			must(t, r.Forge(0, 4, forge))
			r.expectFound(r.verify(false), 1, 0)
			r.expectFound(r.scrub(), 1, 1)
			r.expectFound(r.verify(false), 0, 0)
			r.checkWithout(r.members, 2)
		})
	}
}

func TestScrubKeepsTheDamageListExact(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: 8 * mib}, raid.Options{})
	r.write(0, 8*mib)
	// More ranges than a superblock holds, so that reopening blurs them.
	var lost []raid.Range
	r.reopen(r.members...)
	for off := int64(0); off < 8*mib; off += 256 * kib {
		for _, i := range []int64{0, 2, 4, 6, 8} {
			lost = append(lost, raid.Range{Offset: off + i*block, Length: block})
			r.rot(r.places(off + i*block)...)
		}
	}
	if report := r.scrub(); !slices.Equal(report.Damaged, lost) {
		t.Fatalf("damaged: %v", report.Damaged)
	}
	r.reopen(r.members...)
	r.expectFound(r.verify(false), 0, 0, lost...)
	r.write(0, block)
	r.expectFound(r.scrub(), 0, 0, lost[1:]...)
	if got := r.Status().Damaged; !slices.Equal(got, lost[1:]) {
		t.Fatalf("status lists %v", got)
	}
}

func TestScrubSparesWhatOnlyLacksItsIndex(t *testing.T) {
	r := sixDisks(t, 4*mib)
	at := r.places(0)[0]
	r.offline(false, func() { r.rotIndex(at, r.members...) })
	if report := r.scrub(); !report.IndexLost || !slices.Equal(report.Damaged, []raid.Range{{Length: 4 * mib}}) {
		t.Fatalf("%+v", report)
	}
	must(t, r.Close())
	r.expectRescued(r.rescue(r.members...), 0, 0)
}

func TestScrubTakesNoRaceForDamage(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: 8 * mib, JournalSize: mib}, raid.Options{CacheSize: 2 * mib})
	r.write(0, 8*mib)
	ctx, stop := context.WithCancel(t.Context())
	var checkers sync.WaitGroup
	for _, check := range []func() raid.ScrubReport{r.scrub, func() raid.ScrubReport { return r.verify(false) }} {
		checkers.Go(func() {
			for ctx.Err() == nil {
				if report := check(); report.BadBlocks != 0 || len(report.Damaged) > 0 {
					t.Errorf("%+v", report)
				}
			}
		})
	}
	r.churn(600)
	_, err := r.Reshape(raid.ReshapeOptions{Policy: "RS-5-2", Add: []string{r.path(6)}})
	r.churn(300)
	r.wait(raid.TaskReshape)
	stop()
	checkers.Wait()
	must(t, err)
	for _, m := range r.Status().Members {
		if m.ChecksumErrors+m.RepairedBlocks != 0 {
			t.Errorf("%+v", m)
		}
	}
}

func TestScrubResumesAfterACrashAndCancels(t *testing.T) {
	h := &harness.Harness{Manual: true}
	r := newRig(t, 3, raid.CreateOptions{Size: 4 * mib, StripeBlocks: 2}, raid.Options{Harness: h})
	r.write(0, 4*mib)
	must(t, r.StartScrub())
	r.rot(r.places(4*mib - 1)[0])
	_, err := h.Step()
	must(t, err)
	h.Abandon()
	r.options.ReadOnly = true
	r.open(r.members...)
	r.expectFound(r.verify(false), 1, 0)
	r.offline(false, func() {})
	r.wait(raid.TaskScrub)
	report, _ := r.LastScrub()
	if r.expectFound(report, 1, 1); report.CheckedBytes >= 4*mib || r.Status().LastScrub.IsZero() {
		t.Fatalf("the scrub started afresh, or left no record: %+v", report)
	}
	must(t, r.StartScrub())
	must(t, r.CancelScrub())
	if r.reopen(r.members...); len(r.Status().Tasks) != 0 {
		t.Fatal("a cancelled scrub came back")
	}
}

func TestScrubReadsUsedSpaceOnly(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: mib}, raid.Options{})
	members := []string{r.path(10), r.path(11), r.path(12)}
	must(t, raid.Create(members, raid.CreateOptions{Size: 1 << 40}))
	r.reopen(members...)
	_, err := r.WriteAt(r.fill(make([]byte, mib)), 1<<39)
	must(t, err)
	if report := r.scrub(); report.CheckedBytes != mib || r.memberReads() > 3*mib {
		t.Fatalf("read %d bytes: %+v", r.memberReads(), report)
	}
	before := r.memberReads()
	if r.verify(true); r.memberReads()-before > mib/2 {
		t.Fatalf("checking metadata read %d bytes", r.memberReads()-before)
	}
}

func TestScrubWhileDegraded(t *testing.T) {
	r := sixDisks(t, 4*mib)
	r.churn(100)
	r.write(0, block)
	at := r.places(0)
	r.reopen(slices.DeleteFunc(slices.Clone(r.members), func(path string) bool { return path == at[1].Path })...)
	r.rot(at[0])
	r.expectFound(r.scrub(), 1, 1)
	r.check()
}

// BenchmarkScrub compares a scrub with reading the same bytes of the members, 1 MiB at a time.
func BenchmarkScrub(b *testing.B) {
	const size = 256 * mib
	r := sixDisks(b, size)
	start, buffer := r.places(0)[0].ChecksumBlockOffset, make([]byte, mib)
	r.scrub()
	var plain, scrub time.Duration
	b.SetBytes(size)
	for b.Loop() {
		began := time.Now()
		r.scrub()
		scrub += time.Since(began)
		b.StopTimer()
		began = time.Now()
		for _, path := range r.members {
			f, err := os.Open(path)
			must(b, err)
			_, err = io.CopyBuffer(struct{ io.Writer }{io.Discard}, io.NewSectionReader(f, start, size/4*64/63), buffer)
			must(b, err)
			must(b, f.Close())
		}
		plain += time.Since(began)
		b.StartTimer()
	}
	b.ReportMetric(100*plain.Seconds()/scrub.Seconds(), "%-of-plain-read")
}
