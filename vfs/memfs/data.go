package memfs

import (
	"iter"
	"math"
	"slices"

	"github.com/spritely-nfs/spritely/vfs"
)

// A file is a map of pages. A page is stored only up to its last written
// block, and whatever is not stored reads as zeros. Stored bytes past the end
// of the file are always zero.
const (
	pageSize  = 16 << 10
	blockSize = 512
)

func wholeBlocks(n uint64) uint64 { return (n + blockSize - 1) / blockSize * blockSize }

// span is the part of a buffer that falls in one page.
type span struct {
	page, start uint64
	data        []byte
}

// stored returns how long the page must be to hold the span.
func (s span) stored() uint64 { return wholeBlocks(s.start + uint64(len(s.data))) }

// spans cuts p, which lies at offset in a file, at the page boundaries.
func spans(p []byte, offset uint64) iter.Seq[span] {
	return func(yield func(span) bool) {
		for len(p) > 0 {
			start := offset % pageSize
			n := min(uint64(len(p)), pageSize-start)
			if !yield(span{offset / pageSize, start, p[:n]}) {
				return
			}
			p, offset = p[n:], offset+n
		}
	}
}

// checkData says why the object's data cannot be used at offset.
func (in *inode) checkData(offset int64) error {
	err := vfs.CheckData(in.kind, offset)
	if err == nil && in.deleted() {
		return vfs.ErrStale
	}
	return err
}

func (n *node) ReadAt(p []byte, offset int64) (int, error) {
	in := n.inode
	in.mu.RLock()
	defer in.mu.RUnlock()
	if err := in.checkData(offset); err != nil || uint64(offset) >= in.attr.Size {
		return 0, err
	}
	p = p[:min(uint64(len(p)), in.attr.Size-uint64(offset))]
	for s := range spans(p, uint64(offset)) {
		page := in.pages[s.page]
		copied := copy(s.data, page[min(s.start, uint64(len(page))):])
		clear(s.data[copied:])
	}
	return len(p), nil
}

func (n *node) WriteAt(p []byte, offset int64) error {
	in := n.inode
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.checkData(offset); err != nil || len(p) == 0 {
		return err
	}
	if int64(len(p)) > math.MaxInt64-offset {
		return vfs.ErrTooLarge
	}

	// Pay first, so that a refused write changes nothing.
	var cost uint64
	for s := range spans(p, uint64(offset)) {
		cost += in.growthFor(s)
	}
	if !n.fs.bytes.take(cost) {
		return vfs.ErrNoSpace
	}
	if in.pages == nil {
		in.pages = map[uint64][]byte{}
	}
	for s := range spans(p, uint64(offset)) {
		page := append(in.pages[s.page], make([]byte, in.growthFor(s))...)
		copy(page[s.start:], s.data)
		in.pages[s.page] = page
	}
	in.attr.Used += cost
	in.attr.Size = max(in.attr.Size, uint64(offset)+uint64(len(p)))
	in.touch(n.fs.now())
	return nil
}

// growthFor returns the bytes that a page must gain to hold s.
func (in *inode) growthFor(s span) uint64 {
	have := uint64(len(in.pages[s.page]))
	return max(s.stored(), have) - have
}

// truncate sets the size and returns the bytes of storage freed.
func (in *inode) truncate(size uint64) (freed uint64) {
	if size < in.attr.Size {
		// A new map, because a map never gives back the room of deleted keys.
		kept := map[uint64][]byte{}
		for number, page := range in.pages {
			start, stored := number*pageSize, uint64(len(page))
			if start >= size {
				freed += stored
				continue
			}
			if keep := size - start; keep < stored {
				page = slices.Clone(page[:wholeBlocks(keep)])
				clear(page[keep:])
				freed += stored - uint64(len(page))
			}
			kept[number] = page
		}
		in.pages = kept
	}
	in.attr.Size = size
	in.attr.Used -= freed
	return freed
}
