package raid_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"ironraid/raid"
)

// client changes and checks its own part of the volume until the context ends.
func (r *rig) client(ctx context.Context, seed uint64, start, length int64) error {
	random := rand.New(rand.NewPCG(seed, 0))
	for ctx.Err() == nil {
		n := 1 + random.Int64N(1<<random.IntN(20))
		off := start + random.Int64N(length-n)
		want := r.want[off : off+n]
		var err error
		switch random.IntN(8) {
		case 0:
			err = r.Flush()
		case 1:
			clear(want)
			err = r.WriteZeroes(off, n, false)
		case 2, 3, 4:
			_, _ = rand.NewChaCha8([32]byte{byte(random.Uint32()), byte(random.Uint32())}).Read(want)
			_, err = r.WriteAt(want, off)
		default:
			got := make([]byte, n)
			if _, err = r.ReadAt(got, off); err == nil && !bytes.Equal(got, want) {
				err = fmt.Errorf("wrong data in the %d bytes at %d", n, off)
			}
		}
		if err != nil {
			return err
		}
		time.Sleep(time.Millisecond)
	}
	return nil
}

// shake pulls some disks at once, and puts them back.
func (d *dock) shake(disks int) {
	pulled := d.random.Perm(8)[:disks]
	for _, i := range pulled {
		d.slot(i).unplug()
	}
	time.Sleep(time.Duration(d.random.IntN(300)) * time.Millisecond)
	for _, i := range pulled {
		d.slot(i).plugIn()
	}
	// It is refused during a suspension.
	_ = d.Resync()
}

func TestClientsSeeNothingOfTurmoil(t *testing.T) {
	for name, change := range map[string]func(*dock) error{
		"scrub":   func(d *dock) error { return d.StartScrub() },
		"replace": func(d *dock) error { return d.Replace("2", d.path(6), false) },
		"widen": func(d *dock) error {
			_, err := d.Reshape(raid.ReshapeOptions{Add: []string{d.path(6), d.path(7)}})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDock(t, raid.Options{CacheSize: 2 * mib})
			for _, i := range []int{6, 7} {
				d.overwrite(d.path(i), d.size(d.path(0))-1, 1)
			}
			ctx, stop := context.WithCancel(t.Context())
			var clients sync.WaitGroup
			defer clients.Wait()
			defer stop()
			for i := range int64(4) {
				clients.Go(func() {
					if err := d.client(ctx, uint64(i), i*2*mib, 2*mib); err != nil {
						t.Error(err)
					}
				})
			}
			must(t, change(d))
			for range 5 {
				d.shake(1 + d.random.IntN(5))
				time.Sleep(time.Duration(d.random.IntN(300)) * time.Millisecond)
			}
			d.eventually("calm", func(s raid.Status) bool { return d.Resync() == nil && s.State == raid.Healthy })
			stop()
			clients.Wait()
			var members []string
			for _, m := range d.Status().Members {
				members = append(members, m.Path)
			}
			d.checkWithout(members, 2)
		})
	}
}
