package raid_test

import (
	"slices"
	"testing"

	"ironraid/raid"
)

func TestReadsBackWhatWasWritten(t *testing.T) {
	for _, c := range []struct {
		members, parity int
		create          raid.CreateOptions
		options         raid.Options
	}{
		{6, 2, raid.CreateOptions{}, raid.Options{}},
		{6, 2, raid.CreateOptions{Checksum: "crc32c"}, raid.Options{ParityAtFlush: true}},
		{3, 1, raid.CreateOptions{Policy: "XOR-2-1-4k", StripeBlocks: 5, Checksum: "sha512"}, raid.Options{JournalData: true}},
		{5, 2, raid.CreateOptions{Policy: "RS-3-2", JournalSize: 64 * kib, Checksum: "md5"}, raid.Options{CacheSize: mib}},
		{9, 3, raid.CreateOptions{Policy: "RS-LEGACY-6-3-1024k", Checksum: "crc64nvme"}, raid.Options{}},
		{14, 4, raid.CreateOptions{Policy: "RS-10-4", Checksum: "crc32"}, raid.Options{ParityAtFlush: true}},
		{3, 2, raid.CreateOptions{Policy: "raid1", StripeBlocks: 1, Checksum: "blake3"}, raid.Options{}},
		{2, 1, raid.CreateOptions{Checksum: "sha256"}, raid.Options{}},
	} {
		t.Run(c.create.Policy+c.create.Checksum, func(t *testing.T) {
			c.create.Size = 7*mib + 512
			r := newRig(t, c.members, c.create, c.options)
			r.check()
			r.churn(600)
			r.check()
			r.checkWithout(r.members, c.parity)
			r.expectState(raid.Healthy)
		})
	}
}

func TestWritesWhileDegradedAndResyncs(t *testing.T) {
	r := sixDisks(t, 16*mib)
	r.reopen(r.members[2:]...)
	r.expectState(raid.Degraded)
	r.churn(200)
	r.options.NoBackground = true
	r.reopen(r.members...)
	r.expectState(raid.Rebuilding)
	r.check()
	r.churn(100)
	r.wait(raid.TaskRebuild)
	r.expectState(raid.Healthy)
	r.checkWithout(r.members, 2)
}

func TestReplace(t *testing.T) {
	for name, absent := range map[string]int{"a working member": 0, "a missing member": 1} {
		t.Run(name, func(t *testing.T) {
			r := sixDisks(t, 16*mib)
			r.reopen(r.members[absent:]...)
			must(t, r.Replace("0", r.path(6), false))
			r.churn(200)
			must(t, r.Replace("0", r.path(6), false))
			r.wait(raid.TaskRebuild)
			r.expectState(raid.Healthy)
			if got := r.Status().Members; len(got) != 6 || got[0].Path != r.path(6) {
				t.Fatalf("the members are %+v", got)
			}
			r.checkWithout(append(slices.Clone(r.members[1:]), r.path(6)), 2)
		})
	}
}

func TestReshape(t *testing.T) {
	for _, c := range []struct {
		from, to, checksum   string
		before, after, spare int
	}{
		{"RS-4-2", "RS-6-2", "", 6, 8, 2},
		{"XOR-3-1", "RS-3-2", "", 4, 5, 2},
		{"RS-3-2", "XOR-3-1", "", 5, 4, 1},
		{"MIRROR-2", "RS-3-2", "", 2, 5, 2},
		{"RS-3-2", "MIRROR-2", "", 5, 2, 1},
		{"RS-4-2", "RS-3-2-16k", "", 6, 5, 2},
		{"RS-4-2", "RS-4-2-256k", "", 6, 6, 2},
		{"RS-4-2", "RS-4-2", "sha256", 6, 6, 2},
	} {
		t.Run(c.from+" to "+c.to+c.checksum, func(t *testing.T) {
			r := newRig(t, c.before, raid.CreateOptions{Policy: c.from, Size: 12*mib + 512, JournalSize: mib}, raid.Options{})
			r.churn(150)
			must(t, r.Close())
			o := raid.ReshapeOptions{Policy: c.to, Checksum: c.checksum, Force: true}
			var members []string
			for i := range max(c.before, c.after) {
				if members = append(members, r.path(i)); i >= c.before {
					o.Add = append(o.Add, r.path(i))
				} else {
					r.overwrite(r.path(i), 20*mib, 1)
				}
			}
			r.open(r.members...)
			_, err := r.Reshape(o)
			must(t, err)
			r.churn(100)
			r.reopen(members...)
			r.churn(100)
			r.wait(raid.TaskReshape)
			r.expectState(raid.Healthy)
			if plan, err := r.Reshape(o); err != nil || !plan.Done {
				t.Fatalf("repeating the reshape gave %+v, %v", plan, err)
			}
			r.checkWithout(members[:c.after], c.spare)
		})
	}
}

func TestCloseEmptiesTheCaches(t *testing.T) {
	r := sixDisks(t, 8*mib)
	for _, readOnly := range []bool{false, true} {
		r.options.ReadOnly = readOnly
		if r.reopen(r.members...); !readOnly {
			r.churn(50)
		}
		if r.check(); r.Status().Counters.CacheUsedBytes == 0 {
			t.Fatal("nothing is cached")
		}
		must(t, r.Close())
		if used := r.Status().Counters.CacheUsedBytes; used != 0 {
			t.Errorf("read-only %v: %d bytes are still cached", readOnly, used)
		}
	}
}
