package erasure

import (
	"math/bits"

	"golang.org/x/sys/cpu"
)

// fusedStep is the number of bytes that sumPair takes at a time.
const fusedStep = 256

var canFuse = cpu.X86.HasAVX512F && cpu.X86.HasAVX512GFNI

// term is a source shard, and its coefficients in two sums as affine matrices.
type term struct {
	source        *byte
	first, second uint64
}

// sumPair computes two weighted sums of at least one term.
//
//go:noescape
func sumPair(terms []term, first, second *byte, length int)

// affine has, for each coefficient, the bit matrix with which GFNI multiplies by it.
var affine = func() (table [256]uint64) {
	powers, products := []byte{1, 2, 4, 8, 16, 32, 64, 128}, make([]byte, 8)
	for c := range table {
		gf.GalMulSlice(byte(c), powers, products)
		for in, product := range products {
			for out := range 8 {
				table[c] |= uint64(product>>out&1) << (8*(7-out) + in)
			}
		}
	}
	return table
}()

// applyFused is apply in one pass over the sources for every two targets, and
// reports whether the processor and the length allow that. The library has such
// code too, but only behind a call that allocates.
func (m matrix) applyFused(shards [][]byte, sources, targets uint64, length int) bool {
	if !canFuse || length == 0 || length%fusedStep != 0 {
		return false
	}
	var space [64]term
	for targets != 0 {
		// An odd target is both halves of its pair.
		first, second := bits.TrailingZeros64(targets), bits.Len64(targets)-1
		targets &^= 1<<first | 1<<second
		terms := space[:0]
		for source := range columns(sources) {
			i := len(terms)
			terms = append(terms, term{&shards[source][0], affine[m[first][i]], affine[m[second][i]]})
		}
		sumPair(terms, &shards[first][0], &shards[second][0], length)
	}
	return true
}
