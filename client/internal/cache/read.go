package cache

import (
	"context"
	"slices"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
)

const (
	firstReadAhead = 128 << 10

	// cacheAttempts is how often a read goes round before it bypasses the cache,
	// as it must for a file that changes faster than it can be fetched.
	cacheAttempts = 4
)

// fetch is a read of some adjacent blocks.
type fetch struct {
	user *remote.User
	done chan struct{}
	err  error
}

// readAhead follows one reader's progress through a file.
type readAhead struct {
	next   uint64 // where a sequential read would begin
	window uint64
	asked  uint64 // how far fetches have been started
}

// ReadAt fills p. It returns fewer bytes, and no error, only at the end of the file.
func (f *File) ReadAt(ctx context.Context, p []byte, offset uint64) (total int, err error) {
	c := f.cache
	err = f.with(ctx, func(ctx context.Context, n *node) error {
		for total < len(p) {
			chunk := p[total:min(total+c.chunkSize(), len(p))]
			got, err := c.read(ctx, n, &f.ahead, chunk, offset+uint64(total))
			if total += got; err != nil || got < len(chunk) {
				return err
			}
		}
		return nil
	})
	return total, err
}

// chunkSize is how much is read or written as one step, which is sure to fit the cache.
func (c *Cache) chunkSize() int { return int(min(1<<20, c.options.Bytes/16)) }

func (c *Cache) read(ctx context.Context, n *node, ahead *readAhead, p []byte, offset uint64) (int, error) {
	if offset >= c.traits.MaxFileSize {
		return 0, nil
	}
	for range cacheAttempts {
		if err := c.ensureTrust(ctx, n); err != nil {
			return 0, err
		}
		if !c.trusted(n) {
			break
		}
		size := n.view(n.attr).Size
		if size >= c.traits.MaxFileSize {
			return 0, c.tooLarge()
		}
		wanted := p[:min(uint64(len(p)), size-min(offset, size))]
		end := offset + uint64(len(wanted))
		c.prefetch(n, remote.UserOf(ctx), offset, min(ahead.advance(offset, end, c.maxReadAhead()), size))
		missing := c.copyOut(n, wanted, offset)
		if len(missing) == 0 {
			return len(wanted), nil
		}
		for _, f := range missing {
			if err := c.await(ctx, f.done); err != nil {
				return 0, err
			}
			if f.err != nil && f.user.Equal(remote.UserOf(ctx)) { // another user may have other rights
				return 0, f.err
			}
		}
	}
	return c.readThrough(ctx, n, p, offset)
}

func (c *Cache) maxReadAhead() uint64 {
	return uint64(min(pipelineBytes, int64(pipelineCalls*c.readSize), c.options.Bytes/8, 8*int64(c.reading.callSize())))
}

// advance notes a read, and returns how far to fetch for it.
func (r *readAhead) advance(offset, end, maxWindow uint64) uint64 {
	// Readers that share a file come slightly out of order.
	sequential := offset+r.window >= r.next && offset <= r.next+r.window
	r.next = end
	if !sequential {
		r.window, r.asked = 0, 0
		return end
	}
	if end+r.window/2 < r.asked { // topping up in large steps keeps the calls large
		return end
	}
	r.window = min(max(2*r.window, firstReadAhead), maxWindow)
	r.asked = end + r.window
	return r.asked
}

// copyOut fills p from the cache, or returns the fetches to wait for.
func (c *Cache) copyOut(n *node, p []byte, offset uint64) (missing []*fetch) {
	for part := range c.pieces(offset, len(p)) {
		b := n.blocks[part.index]
		if b.known.covers(part.span) {
			b.get(part.span, p[part.at:])
		} else if !slices.Contains(missing, b.fetch) {
			missing = append(missing, b.fetch)
		}
	}
	c.trimData()
	return missing
}

// prefetch sees that each byte from start to end is known or being fetched.
func (c *Cache) prefetch(n *node, user *remote.User, start, end uint64) {
	var run []*block
	callSize := min(c.readSize, c.reading.callSize())
	launch := func() {
		if blocks := run; len(blocks) > 0 {
			f, offset := blocks[0].fetch, c.offsetOf(blocks[0].index)
			c.spawn(n, func() { c.runFetch(n, f, blocks, offset) })
		}
		run = nil
	}
	for part := range c.pieces(start, int(max(end, start)-start)) {
		b := c.blockAt(n, part.index)
		switch {
		case b.fetch != nil || b.known.covers(part.span):
			launch()
		case len(run) == 0:
			b.fetch, run = &fetch{user: user, done: make(chan struct{})}, append(run, b)
		default:
			b.fetch, run = run[0].fetch, append(run, b)
		}
		c.account(b)
		if len(run)*c.blockSize >= callSize {
			launch()
		}
	}
	launch()
}

// runFetch fills those of the blocks that still want it: whatever makes the cached
// data out of date also takes the fetch off its block.
func (c *Cache) runFetch(n *node, f *fetch, blocks []*block, offset uint64) {
	defer close(f.done)
	length := len(blocks) * c.blockSize
	store := func(at, count int, data []byte) {
		for part := range c.pieces(uint64(at), count) {
			if b := blocks[part.index]; b.fetch == f {
				c.fill(b, part.span, data[min(part.at, len(data)):])
			}
		}
	}
	generation, known, sizeIsSure := n.generation, n.attr, n.changes.State() < filestate.Outdated
	ctx := remote.WithUser(c.ctx, f.user)
	for at := 0; at < length; {
		expected := int(min(known.Size-min(known.Size, offset+uint64(at)), uint64(length)))
		var eof bool
		var info remote.Info
		t := c.ask(func() {
			eof, info, f.err = c.readPaced(ctx, n.handle, offset+uint64(at), length-at, expected, func(data []byte) {
				c.mu.Lock()
				defer c.mu.Unlock()
				store(at, len(data), data)
				at += len(data)
			})
		})
		c.noteStale(n, f.err)
		c.absorb(n, info, t)
		if f.err != nil || n.generation != generation {
			break
		}
		if end := offset + uint64(at); sizeIsSure && end >= known.Size || eof {
			if end < known.Size && end < n.attr.Size && n.changes.Believes(t.sequence) {
				c.distrust(n) // it has shrunk
			} else if end < known.Size && end < n.attr.Size {
				break // a change of ours makes it unclear where it ends
			}
			store(at, length-at, nil)
			break
		}
	}
	for _, b := range blocks {
		if b.fetch == f {
			b.fetch = nil
			c.account(b)
		}
	}
	c.trimData()
}
