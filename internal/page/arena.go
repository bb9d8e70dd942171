package page

import (
	"sync"

	"golang.org/x/sys/unix"
)

// arena is the first choice for blocks. It asks for huge pages, because blocks
// are touched in no order, and each small page costs a fault when it is new and
// a miss in the TLB every time. It is outside Go's heap, takes memory only as far
// as it has been used, and hands out the block that came back last, which is the
// likeliest to be in the processor's cache.
type arena struct {
	// memory is empty if the kernel refused it.
	memory []byte

	// mu guards free, the numbers of the blocks that are not in use.
	mu   sync.Mutex
	free []uint32
}

func newArena(size int) *arena {
	a := new(arena)
	a.memory, _ = unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	_ = unix.Madvise(a.memory, unix.MADV_HUGEPAGE)
	a.free = make([]uint32, len(a.memory)/Size)
	for i := range a.free {
		a.free[i] = uint32(len(a.free) - 1 - i)
	}
	return a
}

// take fills as much of the list as it can, and returns the rest.
func (a *arena) take(blocks [][]byte) [][]byte {
	a.mu.Lock()
	n := min(len(blocks), len(a.free))
	for i := range n {
		blocks[i] = a.memory[int(a.free[len(a.free)-1-i])*Size:][:Size:Size]
	}
	a.free = a.free[:len(a.free)-n]
	a.mu.Unlock()
	return blocks[n:]
}

// give takes back those of the blocks that are its own, and pools the others.
func (a *arena) give(blocks [][]byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := len(blocks) - 1; i >= 0; i-- {
		if off := address(blocks[i]) - address(a.memory); off < uintptr(len(a.memory)) {
			a.free = append(a.free, uint32(off/Size))
		} else {
			pool.Put((*Page)(blocks[i]))
		}
	}
}
