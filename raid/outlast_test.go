package raid_test

import (
	"testing"
	"time"

	"ironraid/raid"
)

func TestAReadOutlastsASuspensionThatEndsUnderIt(t *testing.T) {
	t.Parallel()
	d := newDock(t, raid.Options{})
	d.reopen(d.members[2:]...)
	d.check()
	d.slot(2).unplug()
	d.eventually("suspension", func(raid.Status) bool { return d.mentions("suspended") > 0 })
	release := d.slot(3).hold()
	defer release()
	done := make(chan error)
	go func() {
		_, err := d.ReadAt(make([]byte, mib), 0)
		done <- err
	}()
	// By then the read has given up on the one member, and waits for the other.
	time.Sleep(time.Second)
	d.slot(2).plugIn()
	d.eventually("resumption", func(raid.Status) bool { return d.mentions("resumed") > 0 })
	release()
	must(t, <-done)
}
