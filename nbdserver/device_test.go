package nbdserver

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

const testBlock = 4096

// memDevice is a device in memory that checks how the server calls it.
type memDevice struct {
	// hook runs before each call; an error from it fails the call.
	hook atomic.Pointer[func(op string, off int64) error]

	mu         sync.Mutex
	data       []byte
	allocated  []bool
	changedAt  []uint64
	generation uint64
}

func newMemDevice(size int) *memDevice {
	d := new(memDevice)
	d.grow(size)
	return d
}

func (d *memDevice) grow(by int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.data = append(d.data, make([]byte, by)...)
	d.allocated = append(d.allocated, make([]bool, by/testBlock)...)
	d.changedAt = append(d.changedAt, make([]uint64, by/testBlock)...)
}

func (d *memDevice) setHook(hook func(op string, off int64) error) { d.hook.Store(&hook) }

func (d *memDevice) before(op string, off int64) error {
	if hook := d.hook.Load(); hook != nil {
		return (*hook)(op, off)
	}
	return nil
}

// gate holds the calls of op at off until open is called.
func (d *memDevice) gate(op string, off int64) (entered chan struct{}, open func()) {
	entered, opened := make(chan struct{}, 1000), make(chan struct{})
	d.setHook(func(called string, at int64) error {
		if called == op && at == off {
			entered <- struct{}{}
			<-opened
		}
		return nil
	})
	return entered, sync.OnceFunc(func() { close(opened) })
}

func (d *memDevice) contents() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return bytes.Clone(d.data)
}

func (d *memDevice) Size() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return int64(len(d.data))
}

func (d *memDevice) ReadAt(p []byte, off int64) (int, error) {
	if address := uintptr(unsafe.Pointer(&p[0])); address%4096 != 0 {
		panic(fmt.Sprintf("buffer at %#x", address))
	}
	if err := d.before("read", off); err != nil {
		return 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return copy(p, d.data[off:off+int64(len(p)):len(d.data)]), nil
}

func (d *memDevice) change(op string, p []byte, off, length int64, allocate bool) error {
	if err := d.before(op, off); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	part := d.data[off : off+length : len(d.data)]
	clear(part[copy(part, p):])
	d.generation++
	for b := off / testBlock; b*testBlock < off+length; b++ {
		whole := b*testBlock >= off && (b+1)*testBlock <= off+length
		d.allocated[b] = allocate || d.allocated[b] && !whole
		d.changedAt[b] = d.generation
	}
	return nil
}

func (d *memDevice) WriteAt(p []byte, off int64) (int, error) {
	return len(p), d.change("write", p, off, int64(len(p)), true)
}

func (d *memDevice) Flush() error { return d.before("flush", 0) }

func (d *memDevice) Trim(off, length int64) error { return d.change("trim", nil, off, length, false) }

func (d *memDevice) WriteZeroes(off, length int64, allocate bool) error {
	return d.change("zero", nil, off, length, allocate)
}

func (d *memDevice) Extents(off, length int64, yield func(int64, bool) bool) error {
	d.mu.Lock()
	allocated := slices.Clone(d.allocated)
	d.mu.Unlock()
	yieldBlocks(off, length, yield, func(b int64) bool { return allocated[b] })
	return d.before("extents", off)
}

func (d *memDevice) Changes(since uint64, off, length int64, yield func(int64, bool) bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	yieldBlocks(off, length, yield, func(b int64) bool { return d.changedAt[b] > since })
	return nil
}

func yieldBlocks(off, length int64, yield func(int64, bool) bool, kind func(block int64) bool) {
	for end := off + length; off < end; {
		next := min(end, (off/testBlock+1)*testBlock)
		if !yield(next-off, kind(off/testBlock)) {
			return
		}
		off = next
	}
}
