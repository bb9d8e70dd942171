package disk

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A queue is a context of Linux's native asynchronous I/O. On buffered files it
// does the work within the submitting call, where io_uring would hand much of it
// to kernel threads; with O_DIRECT the runs are in flight together.
type queue struct {
	id       uintptr
	requests [MaxBatch]request
	pointers [MaxBatch]*request
	results  [MaxBatch]result
	vectors  []unix.Iovec
}

// request is struct iocb on a little-endian machine.
type request struct {
	data           uint64
	_              uint32
	flags          uint32
	op             uint16
	_              int16
	fd             uint32
	vector, length uint64
	offset         int64
	_              [2]uint64
}

// result is struct io_event.
type result struct {
	data, _  uint64
	bytes, _ int64
}

const (
	opRead  = 7 // IOCB_CMD_PREADV
	opWrite = 8 // IOCB_CMD_PWRITEV

	maxQueues = 64
)

// Queues last as long as the process, since ending one takes milliseconds.
var (
	idleQueues = make(chan *queue, maxQueues)
	queuesMade atomic.Int64
)

// takeQueue returns nil if all are in use, or the kernel offers no more.
func takeQueue() *queue {
	select {
	case q := <-idleQueues:
		return q
	default:
	}
	if queuesMade.Add(1) > maxQueues {
		return nil
	}
	q := new(queue)
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, MaxBatch, uintptr(unsafe.Pointer(&q.id)), 0); errno != 0 {
		return nil
	}
	for i := range q.pointers {
		q.pointers[i] = &q.requests[i]
	}
	return q
}

func (q *queue) prepare(runs []Run, common request) {
	for _, r := range runs {
		q.vectors = appendVector(q.vectors, r.Blocks)
	}
	next := 0
	for i, r := range runs {
		c := &q.requests[i]
		*c = common
		c.data, c.offset, c.length = uint64(i), r.Offset, uint64(len(r.Blocks))
		c.vector = uint64(uintptr(unsafe.Pointer(&q.vectors[next])))
		next += len(r.Blocks)
	}
}

// run returns once the kernel has let go of every buffer, and gives up the queue.
func (q *queue) run(runs []Run, instant bool, progress func()) (done uint64) {
	// Runs that the kernel refuses are simply not done.
	pending, _ := q.submit(len(runs), instant)
	for pending > 0 {
		n, err := q.reap(pending, instant)
		if err != nil && !errors.Is(err, unix.EINTR) {
			// This waits for the requests that are still in flight.
			_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, q.id, 0, 0)
			clear(q.vectors)
			return 0
		}
		for _, r := range q.results[:n] {
			if r.bytes == int64(Length(runs[r.data].Blocks)) {
				done |= 1 << r.data
			}
		}
		if pending -= n; n > 0 && progress != nil {
			progress()
		}
	}
	clear(q.vectors)
	q.vectors = q.vectors[:0]
	idleQueues <- q
	return done
}

func (q *queue) submit(count int, instant bool) (int, error) {
	if instant {
		return outcome(unix.RawSyscall(unix.SYS_IO_SUBMIT, q.id, uintptr(count), uintptr(unsafe.Pointer(&q.pointers))))
	}
	return outcome(unix.Syscall(unix.SYS_IO_SUBMIT, q.id, uintptr(count), uintptr(unsafe.Pointer(&q.pointers))))
}

// reap waits for count results, but returns now and then with fewer.
func (q *queue) reap(count int, instant bool) (int, error) {
	n := uintptr(count)
	if instant {
		return outcome(unix.RawSyscall6(unix.SYS_IO_GETEVENTS, q.id, n, n, uintptr(unsafe.Pointer(&q.results)), 0, 0))
	}
	wait := unix.Timespec{Nsec: 100e6}
	return outcome(unix.Syscall6(unix.SYS_IO_GETEVENTS, q.id, n, n, uintptr(unsafe.Pointer(&q.results)), uintptr(unsafe.Pointer(&wait)), 0))
}
