package nbdserver

import (
	"math/bits"
	"sync"
	"unsafe"
)

const (
	// bufferAlignment suits members opened with O_DIRECT.
	bufferAlignment = 4096
	bufferClasses   = 14 // 4 KiB, 8 KiB ... MaxPayload
)

// bufferPool recycles buffers whose capacities are powers of two. Unlike a
// sync.Pool it bounds what it keeps, and keeps it across garbage collections.
type bufferPool struct {
	limit int64 // idle buffers are dropped to keep total below this

	mu    sync.Mutex // guards the fields below
	idle  [bufferClasses][][]byte
	total int64 // bytes idle or in use
}

func bufferClass(length int) int { return bits.Len(uint(length-1) / bufferAlignment) }

// bufferCost is the capacity of the buffer that holds length bytes.
func bufferCost(length int) int64 {
	if length == 0 {
		return 0
	}
	return bufferAlignment << bufferClass(length)
}

// get returns a buffer that may hold the data of an earlier request.
func (p *bufferPool) get(length int) []byte {
	buf := p.reuse(length)
	if buf == nil {
		buf = alignedBuffer(int(bufferCost(length)))
	}
	return buf[:length]
}

// reuse returns an idle buffer, or else makes room for a new one.
func (p *bufferPool) reuse(length int) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	if class := bufferClass(length); len(p.idle[class]) > 0 {
		return p.pop(class)
	}
	p.total += bufferCost(length)
	for class := bufferClasses - 1; class >= 0; class-- {
		for p.total > p.limit && len(p.idle[class]) > 0 {
			p.total -= int64(cap(p.pop(class)))
		}
	}
	return nil
}

// pop takes the buffer used last, which is the likeliest to be in cache.
func (p *bufferPool) pop(class int) []byte {
	last := len(p.idle[class]) - 1
	buf := p.idle[class][last]
	p.idle[class][last] = nil
	p.idle[class] = p.idle[class][:last]
	return buf
}

func (p *bufferPool) put(buf []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	class := bufferClass(cap(buf))
	p.idle[class] = append(p.idle[class], buf)
}

// alignedBuffer pads only if it must: Go aligns these sizes, but does not say so.
func alignedBuffer(size int) []byte {
	gap := func(b []byte) int { return int(-uintptr(unsafe.Pointer(&b[0])) % bufferAlignment) }
	if buf := make([]byte, size); gap(buf) == 0 {
		return buf
	}
	buf := make([]byte, size+bufferAlignment)
	return buf[gap(buf):][:size:size]
}
