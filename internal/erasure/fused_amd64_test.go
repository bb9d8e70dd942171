package erasure

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestFusedCodeEqualsTheLibrarys(t *testing.T) {
	if !canFuse {
		t.Skip("the processor lacks AVX-512 or GFNI, so the code is never used")
	}
	const length, seed = 3 * fusedStep, 1
	t.Logf("seed %d", seed)
	random := rand.NewChaCha8([32]byte{seed})
	for k := 1; k < 60; k++ {
		width := k + 1 + k%5
		m, shards := newMatrix(width, k), newMatrix(width, length)
		for i := range width {
			_, _ = random.Read(m[i])
			_, _ = random.Read(shards[i])
		}
		sources := uint64(1)<<k - 1
		if !m.applyFused(shards, sources, (1<<width-1)&^sources, length) {
			t.Fatal("the fused code declined")
		}
		for target := k; target < width; target++ {
			want := make([]byte, length)
			for i := range k {
				gf.GalMulSliceXor(m[target][i], shards[i], want)
			}
			if !bytes.Equal(shards[target], want) {
				t.Fatalf("column %d from %d sources differs", target, k)
			}
		}
	}
}
