package raid_test

import (
	"context"
	"os"
	"testing"
	"time"

	"ironraid/raid"
)

func TestWaitCoversAReshapeThatSwapsMembers(t *testing.T) {
	r := newRig(t, 6, raid.CreateOptions{Size: 4 * mib}, raid.Options{NoBackground: true})
	r.write(0, 4*mib)
	r.reshape(raid.ReshapeOptions{Add: []string{r.path(6)}, Remove: []string{r.path(1)}})
	r.expectState(raid.Healthy)
	r.checkWithout([]string{r.path(0), r.path(2), r.path(3), r.path(4), r.path(5), r.path(6)}, 2)
}

func TestARateLimitHoldsUpNoOtherTask(t *testing.T) {
	r := sixDisks(t, 8*mib)
	r.SetRate(raid.TaskReshape, 1)
	_, err := r.Reshape(raid.ReshapeOptions{Checksum: "crc32c"})
	must(t, err)
	r.eventually("a step", func(s raid.Status) bool { return s.Tasks[0].Offset > 0 })
	r.overwrite(r.path(6), r.size(r.path(0))-1, 1)
	must(t, os.Remove(r.path(0)))
	r.write(0, mib)
	must(t, r.Flush())
	must(t, r.Replace("0", r.path(6), false))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	must(t, r.Wait(ctx, raid.TaskRebuild))
}

func TestReplaceByPathCanBeRepeated(t *testing.T) {
	r := sixDisks(t, mib)
	for range 2 {
		must(t, r.Replace(r.path(1), r.path(6), false))
		r.wait(raid.TaskRebuild)
	}
	refused(t, r.Replace(r.path(7), r.path(6), false), nil, "neither a member")
}

func TestRemoveKnowsAMemberThatWasNotListed(t *testing.T) {
	r := newRig(t, 3, raid.CreateOptions{Size: mib, Policy: "MIRROR-3"}, raid.Options{})
	r.reopen(r.members[1:]...)
	must(t, r.AddSpare(r.path(3), false))
	_, err := r.Reshape(raid.ReshapeOptions{Remove: []string{r.path(3)}})
	refused(t, err, nil, "neither a member")
	if plan := r.reshape(raid.ReshapeOptions{Remove: r.members[:1], Force: true}); plan.Policy != "MIRROR-2" {
		t.Errorf("the plan is %+v", plan)
	}
}
