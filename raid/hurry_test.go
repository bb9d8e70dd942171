package raid_test

import (
	"sync"
	"testing"
	"time"

	"ironraid/raid"
)

// hurriedDock would wait an hour for a member. Its first block is written, and
// not flushed.
func hurriedDock(t *testing.T) *dock {
	t.Parallel()
	d := newDock(t, raid.Options{MemberTimeout: time.Hour})
	d.write(0, block)
	return d
}

const grace = 2 * time.Second

func (b *bay) holdSyncs() (release func()) {
	held := make(chan struct{})
	b.set(func() { b.heldSyncs = held })
	return sync.OnceFunc(func() { close(held) })
}

func (d *dock) startClosing() <-chan error {
	closed := make(chan error, 1)
	go func() { closed <- d.Close() }()
	return closed
}

func TestHurriedCloseLeavesHungMembersBehind(t *testing.T) {
	d := hurriedDock(t)
	defer d.slot(1).hold()()
	defer d.slot(4).hold()()
	d.write(0, 2*mib)
	d.Hurry(grace)
	must(t, d.Close())
	d.open(d.path(0), d.path(2), d.path(3), d.path(5))
	if d.check(); d.Recovery().Needed {
		t.Error("it was not closed cleanly")
	}
}

func TestHurriedCloseKeepsFlushedWritesIfTooManyHang(t *testing.T) {
	d := hurriedDock(t)
	must(t, d.Flush())
	releases := []func(){d.slot(0).hold(), d.slot(1).hold(), d.slot(2).hold()}
	d.write(7*mib, mib)
	d.Hurry(grace)
	refused(t, d.Close(), nil, "gone")
	for i, release := range releases {
		d.slot(i).unplug()
		release()
		d.slot(i).plugIn()
	}
	d.open(d.members...)
	d.compare(0, 7*mib)
	// The first to be given up may have been excluded before the others were.
	d.becomes(raid.Healthy)
	d.compare(0, 7*mib)
}

func TestHurriedCloseTellsALongSyncFromAHungOne(t *testing.T) {
	d := hurriedDock(t)
	release := d.slot(1).holdSyncs()
	defer d.slot(2).holdSyncs()()
	d.Hurry(grace)
	closed := d.startClosing()
	reads := d.Status().Members[1].Reads.Count
	d.eventually("probes for longer than the grace", func(s raid.Status) bool { return s.Members[1].Reads.Count > reads+16 })
	defer d.slot(2).hold()()
	release()
	must(t, <-closed)
	if s := d.Status(); s.Members[1].State != raid.MemberOnline || s.Members[2].State != raid.MemberFailed {
		t.Errorf("the members are %+v", s.Members)
	}
}

func TestHasteCanBeUndone(t *testing.T) {
	d := hurriedDock(t)
	d.Hurry(0)()
	release := d.slot(1).hold()
	closed := d.startClosing()
	time.Sleep(time.Second)
	release()
	if must(t, <-closed); d.mentions("excluded") != 0 {
		t.Error("a member was excluded")
	}
}
