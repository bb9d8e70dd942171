package checksumblock

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/minio/crc64nvme"
	"github.com/zeebo/blake3"
	"github.com/zeebo/xxh3"
)

// Algorithm names the digest that follows the CRC32C in an entry. The values
// are stored on disk.
type Algorithm uint8

// The algorithms.
const (
	CRC32C Algorithm = 1 + iota
	XXH3
	CRC32
	CRC64NVME
	MD5
	SHA256
	SHA512
	BLAKE3
)

var names = [...]string{
	CRC32C: "crc32c", XXH3: "xxh3", CRC32: "crc32", CRC64NVME: "crc64nvme",
	MD5: "md5", SHA256: "sha256", SHA512: "sha512", BLAKE3: "blake3",
}

// ParseAlgorithm finds an algorithm by its name, in any case.
func ParseAlgorithm(name string) (Algorithm, error) {
	for a := CRC32C; a.Known(); a++ {
		if strings.EqualFold(name, names[a]) {
			return a, nil
		}
	}
	return 0, fmt.Errorf("unknown checksum %q; choose one of %s", name, strings.Join(names[1:], ", "))
}

// Known reports whether this version implements the algorithm.
func (a Algorithm) Known() bool { return a >= CRC32C && int(a) < len(names) }

func (a Algorithm) String() string {
	if !a.Known() {
		return fmt.Sprintf("type %d", uint8(a))
	}
	return names[a]
}

// digest writes the block's digest to the start of out, cut to fit. Numbers are
// big-endian, so that the bytes read as the usual tools print them.
func (a Algorithm) digest(out, block []byte) {
	switch a {
	case XXH3:
		sum := xxh3.Hash128(block).Bytes()
		copy(out, sum[:])
	case CRC32:
		binary.BigEndian.PutUint32(out, crc32.ChecksumIEEE(block))
	case CRC64NVME:
		binary.BigEndian.PutUint64(out, crc64nvme.Checksum(block))
	case MD5:
		sum := md5.Sum(block)
		copy(out, sum[:])
	case SHA256:
		sum := sha256.Sum256(block)
		copy(out, sum[:])
	case SHA512:
		sum := sha512.Sum512(block)
		copy(out, sum[:])
	case BLAKE3:
		sum := blake3.Sum256(block)
		copy(out, sum[:])
	}
}
