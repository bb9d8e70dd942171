package writecache

import (
	"sync"

	"ironraid/checksumblock"
	"ironraid/internal/layout"
	"ironraid/internal/page"
)

// Block is a volume block's new content. It does not change once it is in the cache.
type Block struct {
	Number layout.VolumeBlock
	// Data is the private copy from which checksum and parity are computed. It
	// is nil for a block that has been trimmed.
	Data  []byte
	Entry checksumblock.Entry
	// Partial means that the client wrote only some of it, so the rest must not
	// be exposed to tearing.
	Partial bool
	// Write is the same, and not zero, for the blocks that one Parity covers.
	Write uint64
	// Parity, if set, was computed when the block's whole row was written. Only
	// a row's first column has it.
	Parity *Parity
}

// Parity is a row's parity blocks and their entries.
type Parity struct {
	Geometry *layout.Geometry
	Blocks   [][]byte
	Entries  []checksumblock.Entry
}

var blockPool = sync.Pool{New: func() any { return new(Block) }}

// NewBlock returns a trimmed block.
func NewBlock(number layout.VolumeBlock) *Block {
	b := blockPool.Get().(*Block)
	b.Number = number
	return b
}

// weight is the number of pages that the block counts for.
func (b *Block) weight() int {
	if b.Parity != nil {
		return 1 + len(b.Parity.Blocks)
	}
	return 1
}

// retire ends the block's life, and appends its pages to a list.
func (b *Block) retire(pages [][]byte) [][]byte {
	if b.Data != nil {
		pages = append(pages, b.Data)
	}
	if b.Parity != nil {
		pages = append(pages, b.Parity.Blocks...)
	}
	*b = Block{}
	blockPool.Put(b)
	return pages
}

func (b *Block) discard() {
	var pages [1][]byte
	page.PutAll(b.retire(pages[:0]))
}
