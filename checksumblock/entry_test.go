package checksumblock_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"ironraid/checksumblock"
)

func content(seed byte) []byte {
	block := make([]byte, checksumblock.Size)
	for i := range block {
		block[i] = byte(i) + seed
	}
	return block
}

func algorithms() (all []checksumblock.Algorithm) {
	for a := checksumblock.CRC32C; a.Known(); a++ {
		all = append(all, a)
	}
	return all
}

func TestDigestsAreThoseOfTheUsualTools(t *testing.T) {
	// From Python's zlib and hashlib, for bytes(range(256)) * 16.
	for name, want := range map[string]string{
		"crc32":  "a2912082",
		"md5":    "2bcd3c4de20c918e19fab5c36249c70d",
		"sha256": "c8f5d0341d54d951a71b136e6e2afcb14d11ed8489a7ae126a8fee0df6ecf193",
		"sha512": "034a1bd3ad5dbddf6c9aed6b1705661487e110dc7e158fe330c94363e8ffb53b1c92f883010fd73ce8a86115b7b4712ba0f3a9279760ed",
	} {
		a, err := checksumblock.ParseAlgorithm(strings.ToUpper(name))
		if err != nil {
			t.Fatal(err)
		}
		var e checksumblock.Entry
		if e.SetData(a, content(0)); !strings.HasPrefix(hex.EncodeToString(e.Digest()), want) {
			t.Errorf("%s gives %x, want %s", name, e.Digest(), want)
		}
	}
}

func TestEveryAlgorithmSeesAFlippedBit(t *testing.T) {
	for _, a := range algorithms() {
		block := content(1)
		var data, parity checksumblock.Entry
		data.SetData(a, block)
		parity.SetParity(a, block, 0xfeedbeef, 1<<63|1)
		if !data.Matches(block, false) || !parity.Matches(block, true) || parity.Witness() != 0xfeedbeef || parity.LostColumns() != 1<<63|1 {
			t.Errorf("%s: the entries do not describe their block", a)
		}
		for at := 0; at < len(block); at += 455 {
			if block[at] ^= 4; data.Matches(block, false) || parity.Matches(block, true) {
				t.Errorf("%s misses a flipped bit in byte %d", a, at)
			}
			block[at] ^= 4
		}
	}
}

func TestAnEntryIsOfOneKind(t *testing.T) {
	var valid checksumblock.Entry
	valid.SetData(checksumblock.XXH3, content(2))
	for kind, e := range []checksumblock.Entry{valid, {}, checksumblock.Lost(), checksumblock.Missing()} {
		e.SetOwner(0xffffffff)
		for i, is := range []bool{e.Valid(), e.IsEmpty(), e.IsLost(), e.IsMissing()} {
			if is != (i == kind) {
				t.Errorf("an entry of kind %d answers %v for kind %d", kind, is, i)
			}
		}
		if inode, ok := e.Owner(); !ok || inode != 0xffffffff || e.Matches(content(2), false) != (kind == 0) {
			t.Errorf("an entry of kind %d is disturbed by its owner", kind)
		}
	}
}

func TestTheWitnessTellsColumnsApart(t *testing.T) {
	var a, b, zeros checksumblock.Entry
	a.SetData(checksumblock.XXH3, content(3))
	b.SetData(checksumblock.XXH3, content(4))
	zeros.SetData(checksumblock.XXH3, make([]byte, checksumblock.Size))
	if a.WitnessShare(0)^b.WitnessShare(1) == a.WitnessShare(1)^b.WitnessShare(0) {
		t.Error("swapped blocks have the same witness")
	}
	if zeros.WitnessShare(5) != 0 {
		t.Error("a block of zeros has another share than an empty one")
	}
}

// FuzzBlock checks that any bytes can be asked every question, and that a sealed
// block shows any change.
func FuzzBlock(f *testing.F) {
	for _, a := range algorithms() {
		var b checksumblock.Block
		b.Entry(0).SetData(a, content(0))
		b.Seal(checksumblock.Header{Seat: 3, Stripe: 9, Generation: 12})
		f.Add(b[:128], uint16(a)*60)
	}
	block := content(0)
	f.Fuzz(func(t *testing.T, input []byte, flip uint16) {
		var b checksumblock.Block
		copy(b[:], input)
		for i := range min(checksumblock.Entries, len(input)/checksumblock.EntrySize) {
			if e := b.Entry(i); e.Matches(block, i%2 == 1) && (!e.Valid() || strings.HasPrefix(e.Algorithm().String(), "type")) {
				t.Errorf("the entry %x matches a block", e)
			}
		}
		header, _ := b.Header()
		entries := bytes.Clone(b[checksumblock.EntryOffset(0):])
		hash := b.Seal(header)
		if got, intact := b.Header(); !intact || got != header || hash != b.Hash() || !bytes.HasSuffix(b[:], entries) {
			t.Fatal("a sealed block does not read back")
		}
		b[int(flip)%len(b)] ^= 1
		if _, intact := b.Header(); intact {
			t.Errorf("a flipped bit in byte %d goes unseen", int(flip)%len(b))
		}
	})
}
