package raid_test

import (
	"slices"
	"testing"

	"ironraid/raid"
)

func TestRebuildBeginsWithTheLeastRedundantStripes(t *testing.T) {
	t.Parallel()
	r := sixDisks(t, 32*mib)
	r.reopen(r.members[1:]...)
	r.write(30*mib, 2*mib)
	// Slot 0 lacks the end of the volume, and slot 1 will lack all of it.
	r.reopen(r.members[2:]...)
	r.Pause(raid.TaskRebuild, true)
	must(t, r.Resync(r.path(0)))
	must(t, r.Replace("1", r.path(6), false))
	r.SetRate(raid.TaskRebuild, 1)
	r.Pause(raid.TaskRebuild, false)
	r.eventually("a first step", func(s raid.Status) bool { return len(s.Tasks) > 0 && s.Tasks[0].DoneBytes > 0 })
	if task := r.Status().Tasks[0]; task.Offset < 28*mib || task.DoneBytes > 4*mib {
		t.Errorf("after one step the rebuild is %+v", task)
	}
	r.SetRate(raid.TaskRebuild, 0)
	r.wait(raid.TaskRebuild)
	r.checkWithout(append(slices.Clone(r.members[2:]), r.path(0), r.path(6)), 2)
}

func TestRebuildReadsUsedSpaceOnceForAllMembers(t *testing.T) {
	t.Parallel()
	const used = 16 * mib
	r := newRig(t, 6, raid.CreateOptions{Size: 4 * used}, raid.Options{})
	r.write(used, used)
	r.reopen(r.members[2:]...)
	r.Pause(raid.TaskRebuild, true)
	must(t, r.Replace("0", r.path(6), false))
	must(t, r.Replace("1", r.path(7), false))
	r.Pause(raid.TaskRebuild, false)
	r.wait(raid.TaskRebuild)
	var read uint64
	for _, m := range r.Status().Members {
		read += m.Reads.Bytes
	}
	if read < used || read > used*5/4 {
		t.Errorf("%d bytes were read to rebuild %d", read, used)
	}
	r.reopen(r.path(6), r.path(7), r.path(2), r.path(3))
	r.check()
}

func TestLongWorkTellsTheTimeLeft(t *testing.T) {
	t.Parallel()
	r := sixDisks(t, 64*mib)
	r.SetRate(raid.TaskScrub, 8*mib)
	must(t, r.StartScrub())
	r.eventually("an estimate", func(s raid.Status) bool {
		return len(s.Tasks) > 0 && s.Tasks[0].RateLimit == 8*mib && s.Tasks[0].SecondsLeft > 0
	})
}
