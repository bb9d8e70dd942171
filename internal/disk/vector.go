package disk

import (
	"errors"
	"io"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"ironraid/internal/page"
)

// maxVector is the most buffers that one system call takes.
const maxVector = 1024

// ReadV implements Disk.
func (f *File) ReadV(bufs [][]byte, off int64) error {
	if !f.direct || !slices.ContainsFunc(bufs, misaligned) {
		return f.transfer(bufs, off, false)
	}
	bounce := page.Aligned(Length(bufs))
	if err := f.transfer([][]byte{bounce}, off, false); err != nil {
		return err
	}
	for _, b := range bufs {
		bounce = bounce[copy(b, bounce):]
	}
	return nil
}

// WriteV implements Disk.
func (f *File) WriteV(bufs [][]byte, off int64) error {
	if f.direct && slices.ContainsFunc(bufs, misaligned) {
		bounce := page.Aligned(Length(bufs))[:0]
		for _, b := range bufs {
			bounce = append(bounce, b...)
		}
		return f.transfer([][]byte{bounce}, off, true)
	}
	return f.transfer(bufs, off, true)
}

// ReadCached implements Cached.
func (f *File) ReadCached(bufs [][]byte, off int64) bool {
	if f.direct || len(bufs) > maxVector || !f.enter() {
		return false
	}
	defer f.leave()
	n, err := unix.Preadv2(f.fd, bufs, off, unix.RWF_NOWAIT)
	return err == nil && n == Length(bufs)
}

func misaligned(b []byte) bool { return !page.IsAligned(b) }

// transfer moves all of bufs, going on after short counts.
func (f *File) transfer(bufs [][]byte, off int64, write bool) error {
	if !f.enter() {
		return fs.ErrClosed
	}
	defer f.leave()
	for len(bufs) > 0 {
		n, err := f.call(bufs[:min(len(bufs), maxVector)], off, write)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF
		}
		off += int64(n)
		bufs = skip(bufs, n)
	}
	return nil
}

func (f *File) call(bufs [][]byte, off int64, write bool) (int, error) {
	switch {
	case write && len(bufs) == 1:
		return unix.Pwrite(f.fd, bufs[0], off)
	case write:
		return unix.Pwritev(f.fd, bufs, off)
	case len(bufs) == 1:
		return unix.Pread(f.fd, bufs[0], off)
	}
	return unix.Preadv(f.fd, bufs, off)
}

// skip drops the first n bytes of a vector, which it leaves unchanged.
func skip(bufs [][]byte, n int) [][]byte {
	for len(bufs) > 0 && n >= len(bufs[0]) {
		n -= len(bufs[0])
		bufs = bufs[1:]
	}
	if n > 0 {
		bufs = append([][]byte{bufs[0][n:]}, bufs[1:]...)
	}
	return bufs
}
