package cache

import (
	"context"
	"fmt"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// WriteAt writes all of p, or fails. The data may reach the server later.
func (f *File) WriteAt(ctx context.Context, p []byte, offset uint64) (int, error) {
	total, _, err := f.write(ctx, p, offset, false, f.cache.write)
	return total, err
}

// Append writes p at the end of the file, and returns where it ended.
func (f *File) Append(ctx context.Context, p []byte) (total int, end uint64, err error) {
	return f.write(ctx, p, 0, true, f.cache.write)
}

// chunkWriter writes what is sure to fit the cache, and returns where it ended.
type chunkWriter func(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error)

func (f *File) write(ctx context.Context, p []byte, offset uint64, atEnd bool, write chunkWriter) (total int, end uint64, err error) {
	c := f.cache
	end = offset
	err = f.with(ctx, func(ctx context.Context, n *node) error {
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
			next, err := write(ctx, n, chunk, end, atEnd)
			if err != nil {
				return err
			}
			total, end = total+len(chunk), next
		}
		return nil
	})
	return total, end, err
}

func (c *Cache) write(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	user := remote.UserOf(ctx)
	for err == nil {
		switch {
		case n.cleaners > 0:
			err = c.await(ctx, c.flushEnded)
		case n.hasUnsaved() && !user.Equal(n.writer): // the server is to judge each user's writes by themselves
			if err = c.occupyClean(ctx, n); err == nil {
				n.vacate()
			}
		case !c.mayDelay(n):
			if err = c.occupyToWrite(ctx, n); err != nil {
				break
			}
			if c.coherent != nil && !c.mayDelay(n) && !n.hasUnsaved() { // a lease can end at any moment
				defer n.vacate()
				return c.writeThrough(ctx, n, p, offset, atEnd)
			}
			n.vacate()
		case n.attr.Mode&(vfs.SetUID|vfs.SetGID) != 0: // the server decides which of these a write clears
			return c.writeDirect(ctx, n, p, offset, atEnd)
		case c.needsReading():
			err = c.readClock(ctx)
		default:
			return c.delay(n, user, p, offset, atEnd)
		}
	}
	return 0, err
}

// delay writes into the cache.
func (c *Cache) delay(n *node, user *remote.User, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	if atEnd {
		offset = n.view(n.attr).Size
	}
	if err := c.checkSize(offset, p); err != nil {
		return 0, err
	}
	n.writer, n.replaces = user, n.replaces || offset < n.attr.Size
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

func (c *Cache) copyIn(n *node, p []byte, offset uint64) {
	if !n.hasUnsaved() {
		n.writtenEnd, n.orphaned = 0, false
		n.doubt, n.exclusive.Until = filestate.Doubt{}, n.right.SendUntil() // an earlier lease may have been given back early
	}
	if !n.dirty {
		n.dirty, n.dirtySince = true, c.now()
	}
	for part := range c.pieces(offset, len(p)) {
		b := c.blockAt(n, part.index)
		c.noteOriginal(n, b)
		c.put(b, part.span, p[part.at:][:part.end-part.start])
		b.known, b.dirty = b.known.add(part.span), b.dirty.add(part.span)
		c.account(b)
	}
	n.writtenEnd, n.writtenAt = max(n.writtenEnd, offset+uint64(len(p))), c.writeTime()
	if n.shownAt = n.writtenAt.Truncate(c.traits.TimeUnit); !c.traits.Guarded {
		n.shownAt = latest(n.shownAt, n.attr.Modified) // the clocks may differ
	}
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
