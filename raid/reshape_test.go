package raid_test

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"testing"

	"ironraid/raid"
)

func (r *rig) reshape(o raid.ReshapeOptions) raid.ReshapePlan {
	r.Helper()
	plan, err := r.Reshape(o)
	must(r, err)
	r.wait(raid.TaskReshape)
	if !o.DryRun {
		r.want = append(r.want, make([]byte, max(0, int(r.Size())-len(r.want)))...)[:r.Size()]
	}
	return plan
}

func TestReshapeRefusesWhatCannotWork(t *testing.T) {
	r := sixDisks(t, 32*mib)
	for mention, o := range map[string]raid.ReshapeOptions{
		"needs 8 members":           {Policy: "RS-6-2", Add: []string{r.path(6)}},
		"use --force":               {Policy: "XOR-5-1"},
		"use larger members":        {Policy: "RS-2-2"},
		"a --size of at most":       {Size: 1 << 30, Add: []string{r.path(6)}},
		"holds data at byte 104857": {Size: mib},
		"choose a smaller chunk":    {ChunkSize: 4 * mib},
		"multiple of the sector":    {Size: 33*mib + 1},
		"neither a member":          {Remove: []string{r.path(7)}},
		"unknown checksum":          {Checksum: "adler"},
	} {
		_, err := r.Reshape(o)
		refused(t, err, nil, mention)
	}
	plan := r.reshape(raid.ReshapeOptions{Add: []string{r.path(6)}, DryRun: true})
	if plan.Policy != "RS-5-2" || plan.BytesToMove != 32*mib || plan.SizeBytes != 32*mib || plan.Redundancy != 2 || plan.Seconds <= 0 {
		t.Errorf("the plan is %+v", plan)
	}
	if _, err := os.Stat(r.path(6)); !errors.Is(err, fs.ErrNotExist) || r.Status().Policy != "RS-4-2" {
		t.Error("something was changed")
	}
	r.check()
}

func TestGrowAndShrink(t *testing.T) {
	r := newRig(t, 2, raid.CreateOptions{Size: 8 * mib}, raid.Options{})
	r.churn(100)
	grow := raid.ReshapeOptions{Policy: "RS-3-2", Add: []string{r.path(2), r.path(3), r.path(4)}, Size: raid.MaxSize}
	members := append(slices.Clone(r.members), grow.Add...)
	if r.reshape(grow); r.Size() < 22*mib || !r.reshape(grow).Done {
		t.Fatalf("the volume has %d bytes, or grew again", r.Size())
	}
	r.check()
	r.churn(100)

	must(t, r.Trim(3*mib, r.Size()-3*mib))
	r.reshape(raid.ReshapeOptions{Size: 3 * mib})
	r.reshape(raid.ReshapeOptions{Size: 20 * mib})
	r.checkWithout(members, 2)
}

func TestRemovingASlotIsNotAppliedTwice(t *testing.T) {
	for name, o := range map[string]raid.ReshapeOptions{
		"by slot, with the policy": {Policy: "RS-3-2", Remove: []string{"1"}},
		"by path":                  {},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 6, raid.CreateOptions{Size: 8 * mib}, raid.Options{})
			r.reshape(raid.ReshapeOptions{Size: 4 * mib})
			r.churn(50)
			if o.Remove == nil {
				o.Remove = []string{r.path(1)}
			}
			if plan := r.reshape(o); !slices.Equal(plan.Removed, []string{r.path(1)}) || !r.reshape(o).Done {
				t.Fatalf("the plan was %+v, and the array is %s", plan, r.Status().Policy)
			}
			r.checkWithout(slices.Delete(r.members, 1, 2), 2)
		})
	}
}

func TestRemovingASlotNeedsThePolicy(t *testing.T) {
	r := sixDisks(t, mib)
	// Slots are renumbered, so the same command would take out a second member.
	_, err := r.Reshape(raid.ReshapeOptions{Remove: []string{"1"}})
	refused(t, err, raid.ErrInvalid, "--policy RS-3-2")
}

func TestOnlyUsedSpaceMoves(t *testing.T) {
	r := &rig{TB: t, dir: scratch(t)}
	members := []string{r.path(0), r.path(1), r.path(2)}
	must(t, raid.Create(members, raid.CreateOptions{Size: 1 << 40}))
	r.open(members...)
	defer func() { must(t, r.Close()) }()
	places := []int64{0, 1 << 30, 1<<40 - block}
	for i, off := range places {
		_, err := r.WriteAt([]byte{byte(i + 1)}, off)
		must(t, err)
	}
	must(t, r.Flush())
	for _, o := range []raid.ReshapeOptions{{Policy: "RS-3-2", Add: []string{r.path(3), r.path(4)}}, {Policy: "RS-2-2"}} {
		_, err := r.Reshape(o)
		must(t, err)
		r.wait(raid.TaskReshape)
		for i, off := range places {
			got := []byte{0}
			if _, err := r.ReadAt(got, off); err != nil || got[0] != byte(i+1) {
				t.Fatalf("byte %d is %v (%v)", off, got, err)
			}
		}
	}
	if s := r.Status(); s.Members[0].Writes.Bytes > 4*mib || s.UsedBytes != 3*block {
		t.Errorf("%d bytes were written to a member, and %d are used", s.Members[0].Writes.Bytes, s.UsedBytes)
	}
}
