package checksumblock

import "testing"

func BenchmarkEntry(b *testing.B) {
	block := make([]byte, Size)
	for a := CRC32C; a.Known(); a++ {
		var e Entry
		b.Run(a.String()+"/write", func(b *testing.B) {
			b.SetBytes(Size)
			for b.Loop() {
				e.SetData(a, block)
			}
		})
		b.Run(a.String()+"/read", func(b *testing.B) {
			b.SetBytes(Size)
			e.SetData(a, block)
			for b.Loop() {
				if !e.Matches(block, false) {
					b.Fatal("a block does not match its own entry")
				}
			}
		})
	}
}
