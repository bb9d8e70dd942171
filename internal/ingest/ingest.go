// Package ingest copies an image into a new volume, keeps its holes, and confirms
// the copy by CRC32C.
//
// Until the rest is confirmed, the volume's last block holds a mark in place of
// the image's bytes. So the members alone tell that an import was cut short.
package ingest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"ironraid/internal/crc"
)

const (
	blockBytes     = 4096
	pieceBytes     = 4 << 20
	requestTimeout = 2 * time.Minute
)

var zeros [blockBytes]byte

// Volume is where an image goes. It must be new, so that it reads as zeros.
type Volume interface {
	reader
	io.WriterAt
	Size() int64
	Flush() error
	WriteZeroes(off, length int64, allocate bool) error
}

type reader interface {
	io.ReaderAt
	Extents(off, length int64, yield func(length int64, allocated bool) bool) error
}

// Progress is told how far the stage "copy" or "confirm" has come.
type Progress func(stage string, doneBytes, totalBytes int64)

// The mark names its array, so that an image that holds one means nothing.
func mark(arrayID string) []byte { return []byte("ironraid: unfinished import into " + arrayID + "\n") }

func lastBlock(v Volume) int64 { return (v.Size() - 1) / blockBytes * blockBytes }

// Unfinished reports whether an import into the volume began and did not end.
func Unfinished(v Volume, arrayID string) bool {
	want, written := mark(arrayID), false
	err := v.Extents(lastBlock(v), 1, func(_ int64, allocated bool) bool {
		written = allocated
		return false
	})
	if err != nil || !written {
		return false
	}
	got := make([]byte, len(want))
	_, err = v.ReadAt(got, lastBlock(v))
	return err == nil && bytes.Equal(got, want)
}

// Begin marks the volume as unfinished.
func Begin(v Volume, arrayID string) error {
	if _, err := v.WriteAt(mark(arrayID), lastBlock(v)); err != nil {
		return err
	}
	return v.Flush()
}

// Copy copies all but the volume's last block, and returns the CRC32C of that
// much of the image.
func Copy(ctx context.Context, v Volume, src Source, progress Progress) (uint64, error) {
	end := min(src.Size(), lastBlock(v))
	sum, err := scan(ctx, src, end, func(done int64) { progress("copy", done, end) }, func(piece []byte, off int64) error {
		return writeSparse(v, piece, off)
	})
	if err != nil {
		return 0, err
	}
	return sum, v.Flush()
}

// Confirm reads back what Copy wrote, and if it has Copy's CRC, replaces the mark
// with the image's last bytes. It returns the CRC32C of the whole image. Open
// the volume anew for it, so that the bytes come from the members.
func Confirm(ctx context.Context, v Volume, src Source, copied uint64, progress Progress) (uint64, error) {
	last := lastBlock(v)
	end := min(src.Size(), last)
	sum, err := scan(ctx, v, end, func(done int64) { progress("confirm", done, end) }, func([]byte, int64) error { return nil })
	if err != nil {
		return 0, err
	}
	if sum != copied {
		return 0, fmt.Errorf("the volume's CRC32C is %s, but the image's was %s", crc.CRC32C.Hex(sum), crc.CRC32C.Hex(copied))
	}
	block := make([]byte, v.Size()-last)
	tail := block[:src.Size()-end]
	if len(tail) > 0 {
		if _, err := src.ReadAt(tail, last); err != nil {
			return 0, err
		}
	}
	if err := replaceMark(v, block); err != nil {
		return 0, err
	}
	return crc.CRC32C.Combine(sum, crc.CRC32C.Checksum(tail), int64(len(tail))), nil
}

func replaceMark(v Volume, block []byte) (err error) {
	if isZero(block) {
		err = v.WriteZeroes(lastBlock(v), int64(len(block)), false)
	} else {
		_, err = v.WriteAt(block, lastBlock(v))
	}
	if err != nil {
		return err
	}
	return v.Flush()
}

// scan passes the data in the first end bytes of r to use, and returns their
// CRC32C, holes included.
func scan(ctx context.Context, r reader, end int64, progress func(int64), use func(piece []byte, off int64) error) (uint64, error) {
	sum := crc.CRC32C.NewComposer()
	buffer := make([]byte, pieceBytes)
	for sum.Length() < end {
		length, allocated, err := firstRun(r, sum.Length(), end)
		if err != nil {
			return 0, err
		}
		if !allocated {
			sum.AppendZeros(length)
			continue
		}
		for stop := sum.Length() + length; sum.Length() < stop; {
			if ctx.Err() != nil {
				return 0, ctx.Err()
			}
			off := sum.Length()
			piece := buffer[:min(pieceBytes-off%pieceBytes, stop-off)]
			if _, err := r.ReadAt(piece, off); err != nil {
				return 0, fmt.Errorf("reading at offset %d: %w", off, err)
			}
			if err := use(piece, off); err != nil {
				return 0, err
			}
			_, _ = sum.Write(piece) // never fails
			progress(sum.Length())
		}
	}
	return sum.Sum(), nil
}

func firstRun(r reader, off, end int64) (length int64, allocated bool, err error) {
	length, allocated = end-off, true
	err = r.Extents(off, end-off, func(n int64, a bool) bool {
		if n > 0 {
			length, allocated = min(n, length), a
		}
		return false
	})
	return length, allocated, err
}

// writeSparse leaves out blocks of zeros, since a device cannot tell its holes.
func writeSparse(v Volume, piece []byte, off int64) error {
	for len(piece) > 0 {
		n := min(len(piece), blockBytes-int(off%blockBytes))
		hole := isZero(piece[:n])
		for n < len(piece) && isZero(piece[n:min(n+blockBytes, len(piece))]) == hole {
			n = min(n+blockBytes, len(piece))
		}
		if !hole {
			if _, err := v.WriteAt(piece[:n], off); err != nil {
				return err
			}
		}
		piece, off = piece[n:], off+int64(n)
	}
	return nil
}

func isZero(block []byte) bool { return bytes.Equal(block, zeros[:len(block)]) }
