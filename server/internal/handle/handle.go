// Package handle makes and checks file handles.
//
// A handle is 28 bytes, the same under every protocol:
//
//	0   format version, 1
//	1   3 bytes that narrow down the export
//	4   inode, 8 bytes
//	12  generation, 4 bytes
//	16  12 bytes of MAC over the first 16, under a key for that export
//
// The signed part is exactly one AES block, so the cipher itself is the MAC.
package handle

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"sync"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// Size is the number of significant bytes.
	Size = 28

	// PaddedSize is the fixed size in NFSv2.
	PaddedSize = 32

	formatVersion = 1
)

// Handle is a file handle without padding.
type Handle [Size]byte

// Tag is the part of a handle that narrows down its export. Two exports may share one.
type Tag [3]byte

// Parse accepts a handle as clients send it: bare, padded with zeros to 32 bytes,
// or behind its own length word, as U-Boot 2023.07 to 2024.04 send it.
func Parse(wire []byte) (h Handle, ok bool) {
	if len(wire) == PaddedSize {
		switch {
		case binary.BigEndian.Uint32(wire) == Size:
			wire = wire[4:]
		case binary.BigEndian.Uint32(wire[Size:]) == 0:
			wire = wire[:Size]
		}
	}
	if len(wire) != Size || wire[0] != formatVersion {
		return h, false
	}
	return Handle(wire), true
}

// Padded returns the handle in its NFSv2 form.
func (h Handle) Padded() (padded [PaddedSize]byte) {
	copy(padded[:], h[:])
	return padded
}

// Tag returns the handle's tag.
func (h Handle) Tag() Tag { return Tag(h[1:4]) }

// ID returns the object that the handle claims to name.
func (h Handle) ID() vfs.ID {
	return vfs.ID{Inode: binary.BigEndian.Uint64(h[4:]), Generation: binary.BigEndian.Uint32(h[12:])}
}

// Signer makes and checks the handles of one export.
type Signer struct {
	tag    Tag
	cipher cipher.Block
}

// NewSigner derives a signer from the server's secret and the export's identity.
func NewSigner(secret []byte, export string) *Signer {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(export))
	block, err := aes.NewCipher(mac.Sum(nil)[:16])
	if err != nil {
		panic(err) // only the length of the key can be wrong
	}
	digest := sha256.Sum256([]byte(export))
	return &Signer{tag: Tag(digest[:]), cipher: block}
}

// Tag returns the tag of all the export's handles.
func (s *Signer) Tag() Tag { return s.tag }

// blocks spares an allocation per handle: what is passed to cipher.Block escapes.
var blocks = sync.Pool{New: func() any { return new([aes.BlockSize]byte) }}

// Sign returns the handle of an object.
func (s *Signer) Sign(id vfs.ID) Handle {
	h := Handle{formatVersion, s.tag[0], s.tag[1], s.tag[2]}
	binary.BigEndian.PutUint64(h[4:], id.Inode)
	binary.BigEndian.PutUint32(h[12:], id.Generation)

	block := blocks.Get().(*[aes.BlockSize]byte)
	copy(block[:], h[:])
	s.cipher.Encrypt(block[:], block[:])
	copy(h[aes.BlockSize:], block[:])
	blocks.Put(block)
	return h
}

// Verify reports whether this signer made h.
func (s *Signer) Verify(h Handle) bool {
	genuine := s.Sign(h.ID())
	return subtle.ConstantTimeCompare(genuine[:], h[:]) == 1
}
