package cache

import (
	"hash/crc32"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// A change that leaves a file's size and modification time alone is nearly always harmless:
// a move, an extended attribute, a chmod to the same mode. But it may be a write whose time
// was put back. Where the bytes under the delayed writes were known, that can be found out.

// original is a checksum of what a block held on the server before it was written to.
type original struct {
	known  bool
	length int
	sum    uint32
}

// noteOriginal is for a block that is about to be written to.
func (c *Cache) noteOriginal(n *node, b *block) {
	if b.unsaved {
		return
	}
	b.original = original{}
	start := c.offsetOf(b.index)
	length := int(min(n.attr.Size-min(start, n.attr.Size), uint64(c.blockSize)))
	if c.traits.Guarded && length > 0 && length <= len(b.data) && b.known.covers(span{0, length}) {
		b.original = original{true, length, crc32.ChecksumIEEE(b.data[:length])}
	}
}

// replacesOnlyOriginals reports whether the server still has, under all of n's delayed
// writes, the bytes that they were made on. The caller occupies n.
func (c *Cache) replacesOnlyOriginals(n *node) (bool, error) {
	originals := make(map[uint64]original)
	for _, b := range n.blocks {
		if start := c.offsetOf(b.index); len(b.dirty) > 0 && start+uint64(b.dirty[0].start) < n.attr.Size {
			if !b.original.known {
				return false, nil
			}
			originals[start] = b.original
		}
	}
	ctx := remote.WithUser(c.ctx, n.writer)
	for start, want := range originals {
		got := original{known: true}
		for eof := false; got.length < want.length && !eof; {
			var err error
			c.unlocked(func() {
				left := want.length - got.length
				eof, _, err = c.readPaced(ctx, n.handle, start+uint64(got.length), left, left, func(data []byte) {
					got.length, got.sum = got.length+len(data), crc32.Update(got.sum, crc32.IEEETable, data)
				})
			})
			if err != nil {
				return false, err
			}
		}
		if got != want {
			return false, nil
		}
	}
	return true, nil
}
