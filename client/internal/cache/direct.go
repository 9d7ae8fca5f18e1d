package cache

import (
	"context"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// ReadDirect is ReadAt from the server, whatever is cached.
func (f *File) ReadDirect(ctx context.Context, p []byte, offset uint64) (total int, err error) {
	err = f.with(ctx, func(ctx context.Context, n *node) error {
		if offset < f.cache.traits.MaxFileSize {
			total, err = f.cache.readThrough(ctx, n, p, offset)
		}
		return err
	})
	return total, err
}

// WriteDirect is WriteAt, and returns once the data is on the server's stable storage.
func (f *File) WriteDirect(ctx context.Context, p []byte, offset uint64) (int, error) {
	total, _, err := f.write(ctx, p, offset, false, f.cache.writeDirect)
	return total, err
}

// AppendDirect is Append in the manner of WriteDirect.
func (f *File) AppendDirect(ctx context.Context, p []byte) (total int, end uint64, err error) {
	return f.write(ctx, p, 0, true, f.cache.writeDirect)
}

// readThrough reads from the server, past the cache.
func (c *Cache) readThrough(ctx context.Context, n *node, p []byte, offset uint64) (total int, err error) {
	if err := c.flush(ctx, n); err != nil {
		return 0, err
	}
	for eof := false; total < len(p) && !eof && err == nil; {
		var info remote.Info
		t := c.ask(func() {
			eof, info, err = c.readPaced(ctx, n.handle, offset+uint64(total), len(p)-total, len(p)-total,
				func(data []byte) { total += copy(p[total:], data) })
		})
		c.noteStale(n, err)
		c.absorb(n, info, t)
	}
	return total, err
}

func (c *Cache) writeDirect(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	if err := c.occupyClean(ctx, n); err != nil {
		return 0, err
	}
	defer n.vacate()
	return c.writeThrough(ctx, n, p, offset, atEnd)
}

// writeThrough writes past the cache. The caller occupies n, and nothing is unsaved.
func (c *Cache) writeThrough(ctx context.Context, n *node, p []byte, offset uint64, atEnd bool) (end uint64, err error) {
	if err := c.checkSize(offset, p); err != nil && !atEnd {
		return 0, err
	}
	for len(p) > 0 && err == nil {
		var written remote.Written
		data := p[:min(len(p), c.traits.MaxWrite)]
		err = c.alter(n, func() (_ remote.Info, err error) {
			if atEnd { // it has to stay one call, whatever the link
				written, err = c.driver.Append(ctx, n.handle, data)
			} else {
				written, err = c.writePaced(ctx, n.handle, offset, data, true)
			}
			return written.Info, err
		}, func(remote.Info) { c.forgetData(n) })
		if p, offset = p[written.Count:], offset+uint64(written.Count); atEnd && written.Attr != nil {
			offset = written.Attr.Size
		}
	}
	return offset, err
}
