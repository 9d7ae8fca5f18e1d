package cache

import (
	"context"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// WriteAt writes all of p, or fails. The data may reach the server later.
func (f *File) WriteAt(ctx context.Context, p []byte, offset uint64) (int, error) {
	total, _, err := f.write(ctx, p, offset, false)
	return total, err
}

// Append writes p at the end of the file, and returns where it ended.
func (f *File) Append(ctx context.Context, p []byte) (total int, end uint64, err error) {
	return f.write(ctx, p, 0, true)
}

func (f *File) write(ctx context.Context, p []byte, offset uint64, atEnd bool) (total int, end uint64, err error) {
	c := f.cache
	end = offset
	err = f.with(func(n *node) error {
		for total < len(p) {
			chunk := p[total:min(total+c.chunkSize(), len(p))]
			if err := c.awaitRoom(ctx); err != nil {
				return err
			}
			if err := c.settle(ctx, n); err != nil {
				return err
			}
			if err := f.failure(); err != nil {
				return err
			}
			next, err := c.write(ctx, n, chunk, end, atEnd)
			if err != nil {
				return err
			}
			total, end, f.owesTouch = total+len(chunk), next, false
		}
		return nil
	})
	return total, end, err
}

func (c *Cache) write(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	for !c.mayDelay(n) {
		if err := c.occupyToWrite(ctx, n); err != nil {
			return 0, err
		}
		if c.coherent != nil && !c.mayDelay(n) && !n.hasUnsaved() { // a lease can end at any moment
			defer n.vacate()
			return c.writeThrough(ctx, n, p, offset, atEnd)
		}
		n.vacate()
	}
	if atEnd {
		offset = n.view(n.attr).Size
	}
	if err := c.checkSize(offset, p); err != nil {
		return 0, err
	}
	c.copyIn(n, p, offset)
	c.writeBehind(n)
	return offset + uint64(len(p)), nil
}

func (c *Cache) checkSize(offset uint64, p []byte) error {
	if limit := c.traits.MaxFileSize; offset > limit || uint64(len(p)) > limit-offset {
		return c.tooLarge()
	}
	return nil
}

// writeThrough writes to a file that may not be cached. The caller occupies n.
func (c *Cache) writeThrough(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	if err := c.checkSize(offset, p); err != nil && !atEnd {
		return 0, err
	}
	for len(p) > 0 && err == nil {
		var written remote.Written
		data := p[:min(len(p), c.traits.MaxWrite)]
		err = c.alter(n, func() (_ remote.Info, err error) {
			if atEnd {
				written, err = c.coherent.Append(ctx, n.handle, data)
			} else {
				written, err = c.driver.Write(ctx, n.handle, offset, data, true)
			}
			return written.Info, err
		}, func() { c.forgetData(n) })
		if p, offset = p[written.Count:], offset+uint64(written.Count); atEnd && written.Attr != nil {
			offset = written.Attr.Size
		}
	}
	return offset, err
}

func (c *Cache) copyIn(n *node, p []byte, offset uint64) {
	if !n.hasUnsaved() {
		n.writtenEnd, n.orphaned = 0, false
		n.inDoubt, n.exclusiveUntil = false, n.writeTerm.End() // an earlier lease may have been given back early
	}
	if !n.dirty {
		n.dirty, n.dirtySince = true, c.now()
	}
	for part := range c.pieces(offset, len(p)) {
		b := c.blockAt(n, part.index)
		c.put(b, part.span, p[part.at:][:part.end-part.start])
		b.known, b.dirty = b.known.add(part.span), b.dirty.add(part.span)
		c.account(b)
	}
	n.writtenEnd, n.writtenAt = max(n.writtenEnd, offset+uint64(len(p))), time.Now()
	c.trimData()
}

// awaitRoom holds a writer back while too much is unsaved.
func (c *Cache) awaitRoom(ctx context.Context) error {
	for stalls := c.stalls; c.unsavedBytes >= c.unsavedLimit; {
		if c.stalls != stalls {
			return c.stall
		}
		c.flushDue()
		if err := c.await(ctx, c.flushEnded); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cache) tooLarge() error {
	return fmt.Errorf("%w: %s is limited to files of under %d GiB",
		vfs.ErrTooLarge, c.traits.Protocol, (c.traits.MaxFileSize>>20+1)>>10)
}
