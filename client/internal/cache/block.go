package cache

import (
	"container/list"
	"iter"
	"math"
	"math/bits"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
)

const (
	blockOverhead = 256
	spanOverhead  = 48 // for each unsaved span, which may be in three sets
)

// block is an aligned piece of a file.
type block struct {
	node  *node
	index uint64
	data  []byte // what lies beyond it is zeros

	known spans // the bytes that can be read from data
	dirty spans // those that have yet to be sent
	sent  spans // those that are on their way, or not yet stable

	original original

	fetch *fetch // the read that may fill in the rest

	clean   *list.Element // while it can be dropped
	cost    int64         // as last accounted
	unsaved bool          // likewise
}

// piece is the part of a range of a file that lies in one block.
type piece struct {
	index uint64
	span      // within the block
	at    int // within the range
}

func (c *Cache) pieces(offset uint64, length int) iter.Seq[piece] {
	return func(yield func(piece) bool) {
		for at := 0; at < length; {
			position := offset + uint64(at)
			start := int(position % uint64(c.blockSize))
			end := min(start+length-at, c.blockSize)
			if !yield(piece{position / uint64(c.blockSize), span{start, end}, at}) {
				return
			}
			at += end - start
		}
	}
}

func (c *Cache) offsetOf(index uint64) uint64 { return index * uint64(c.blockSize) }

// blockAt returns a block of a trusted file. The caller must account for it.
func (c *Cache) blockAt(n *node, index uint64) *block {
	b := n.blocks[index]
	if b == nil {
		b = &block{node: n, index: index}
		if n.blocks == nil {
			n.blocks = make(map[uint64]*block)
		}
		n.blocks[index] = b
	}
	// What the server does not have is zeros, and need not be fetched.
	if start := c.offsetOf(index); n.attr.Size < start+uint64(c.blockSize) && n.changes.State() == filestate.Current {
		c.fill(b, span{int(max(n.attr.Size, start) - start), c.blockSize}, nil)
	}
	return b
}

// put stores data at start, and zeros after it up to end.
func (c *Cache) put(b *block, where span, data []byte) {
	if need := where.start + len(data); len(data) > 0 && need > len(b.data) {
		c.extend(b, where.start, need)
	}
	if where.start < len(b.data) {
		room := b.data[where.start:min(where.end, len(b.data))]
		clear(room[copy(room, data):])
	}
}

// fill is put for data from the server, which never replaces what is known.
func (c *Cache) fill(b *block, where span, data []byte) {
	for gap := range b.known.gaps(where) {
		c.put(b, gap, data[min(gap.start-where.start, len(data)):min(gap.end-where.start, len(data))])
	}
	b.known = b.known.add(where)
}

// extend makes room for data from start up to length, with zeros in any gap before it.
func (c *Cache) extend(b *block, start, length int) {
	old := b.data
	if length > cap(old) {
		// Small files take little; a file's later blocks are likely to fill up.
		size := 1 << bits.Len(uint(max(length, 256)-1))
		if b.index > 0 {
			size = c.blockSize
		}
		b.data = append(c.allocate(size), old...)
	}
	b.data = b.data[:length]
	clear(b.data[len(old):max(start, len(old))])
}

func (c *Cache) allocate(size int) []byte {
	if size == c.blockSize {
		if recycled, ok := c.blockPool.Get().(*[]byte); ok {
			return (*recycled)[:0]
		}
	}
	return make([]byte, 0, size)
}

func (b *block) get(where span, into []byte) {
	into = into[:where.end-where.start]
	clear(into[copy(into, b.data[min(where.start, len(b.data)):]):])
}

// account brings the tables into step with a block that was used or changed.
func (c *Cache) account(b *block) {
	cost := int64(blockOverhead + cap(b.data) + spanOverhead*(len(b.dirty)+len(b.sent)))
	c.charge(b, cost, len(b.dirty)+len(b.sent) > 0)
	switch droppable := !b.unsaved && b.fetch == nil; {
	case droppable && b.clean == nil:
		b.clean = c.clean.PushFront(b)
	case droppable:
		c.clean.MoveToFront(b.clean)
	case b.clean != nil:
		c.clean.Remove(b.clean)
		b.clean = nil
	}
}

func (c *Cache) charge(b *block, cost int64, unsaved bool) {
	var change int64
	if b.unsaved {
		change -= b.cost
	}
	if unsaved {
		change += cost
	}
	c.dataBytes += cost - b.cost
	b.cost, b.unsaved = cost, unsaved
	c.addUnsaved(b.node, change)
}

// trimData drops the clean blocks that have gone unused longest.
func (c *Cache) trimData() {
	for c.dataBytes > c.dataLimit && c.clean.Len() > 0 {
		c.discard(c.clean.Back().Value.(*block))
	}
}

func (c *Cache) discard(b *block) {
	delete(b.node.blocks, b.index)
	if b.clean != nil {
		c.clean.Remove(b.clean)
	}
	c.charge(b, 0, false)
	if data := b.data; cap(data) == c.blockSize {
		c.blockPool.Put(&data)
	}
	*b = block{}
}

// forgetData drops all of a file's data but our unsaved writes.
func (c *Cache) forgetData(n *node) {
	for _, b := range n.blocks {
		if !b.unsaved {
			c.discard(b)
			continue
		}
		b.known, b.fetch = spans(nil).addAll(b.dirty).addAll(b.sent), nil
	}
}

// truncateData follows a change of size. No write-back is under way.
func (c *Cache) truncateData(n *node, size uint64) {
	for _, b := range n.blocks {
		start := c.offsetOf(b.index)
		if start >= size {
			c.discard(b)
			continue
		}
		end := int(min(size-start, uint64(c.blockSize)))
		b.data = b.data[:min(len(b.data), end)]
		b.dirty, b.known, b.fetch = b.dirty.cut(end), b.known.add(span{end, c.blockSize}), nil
		c.account(b)
	}
	n.writtenEnd = min(n.writtenEnd, size)
}

// firstUnsaved returns the offset of the first byte that the server may lack.
func (c *Cache) firstUnsaved(n *node) uint64 {
	first := uint64(math.MaxUint64)
	for _, b := range n.blocks {
		for _, unsaved := range []spans{b.dirty, b.sent} {
			if len(unsaved) > 0 {
				first = min(first, c.offsetOf(b.index)+uint64(unsaved[0].start))
			}
		}
	}
	return first
}
