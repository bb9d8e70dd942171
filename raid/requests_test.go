package raid_test

import (
	"testing"

	"ironraid/raid"
)

// requestKind is a kind of request, and the allocations that one may cost.
type requestKind struct {
	name         string
	length       int64
	write, flush bool
	allocations  float64
}

var requestKinds = []requestKind{
	{name: "read 4K", length: block},
	{name: "read 1M", length: mib},
	{name: "write 4K", length: block, write: true, allocations: 1.5},
	{name: "write 1M", length: mib, write: true, allocations: 16},
	{name: "write 4K and flush", length: block, write: true, flush: true, allocations: 16},
}

// issuer returns a function that makes one request at a random place.
func (k requestKind) issuer(r *rig) func() {
	buffer, size := r.fill(make([]byte, k.length)), r.Size()
	return func() {
		transfer := r.ReadAt
		if k.write {
			transfer = r.WriteAt
		}
		_, err := transfer(buffer, r.random.Int64N(size/k.length)*k.length)
		if err == nil && k.flush {
			err = r.Flush()
		}
		if err != nil {
			r.Fatal(err)
		}
	}
}

func BenchmarkRequests(b *testing.B) {
	const size = 512 * mib
	r := newRig(b, 6, raid.CreateOptions{Size: size}, raid.Options{})
	r.write(0, size)
	for _, k := range requestKinds {
		b.Run(k.name, func(b *testing.B) {
			must(b, r.Flush())
			issue := k.issuer(r)
			b.SetBytes(k.length)
			b.ReportAllocs()
			for b.Loop() {
				issue()
			}
		})
	}
}
