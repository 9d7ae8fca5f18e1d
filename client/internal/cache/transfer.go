package cache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// takeDirty marks the dirty data as sent, and cuts it into calls.
func (c *Cache) takeDirty(n *node) (blocks []*block, extents []extent) {
	n.dirty = false
	for _, b := range n.blocks {
		if len(b.dirty) > 0 {
			b.sent, b.dirty = b.dirty, nil
			blocks = append(blocks, b)
		}
	}
	slices.SortFunc(blocks, func(a, b *block) int { return cmp.Compare(a.index, b.index) })
	for _, b := range blocks {
		for _, s := range b.sent {
			extents = appendExtent(extents, extent{c.offsetOf(b.index) + uint64(s.start), s.end - s.start}, c.writeSize)
		}
	}
	return blocks, extents
}

func appendExtent(extents []extent, more extent, maxLength int) []extent {
	for more.length > 0 {
		if len(extents) == 0 {
			extents = append(extents, extent{offset: more.offset})
		}
		last := &extents[len(extents)-1]
		if last.offset+uint64(last.length) != more.offset || last.length == maxLength {
			extents = append(extents, extent{offset: more.offset})
			continue
		}
		moved := min(more.length, maxLength-last.length)
		last.length += moved
		more = extent{more.offset + uint64(moved), more.length - moved}
	}
	return extents
}

// send writes the extents, as many at a time as the link can take, until one fails.
func (c *Cache) send(ctx context.Context, n *node, extents []extent, r *round) {
	var senders sync.WaitGroup
	// The window lets go of calls that the server is holding, which still take memory here.
	calls, bytes, ended := 0, 0, make(chan int, pipelineCalls)
	for len(extents) > 0 && r.err == nil {
		var share *transfer
		var err error
		c.unlocked(func() {
			for calls == pipelineCalls || bytes >= c.writing.largest {
				calls, bytes = calls-1, bytes-<-ended
			}
			share, err = c.writing.begin(ctx, extents[0].length, &n.wanted)
		})
		if r.fail(err); r.err != nil {
			if err == nil {
				c.writing.end(share, r.err)
			}
			break
		}
		calls, bytes = calls+1, bytes+share.bytes
		next := extent{extents[0].offset, share.bytes}
		if extents[0] = extents[0].after(share.bytes); extents[0].length == 0 {
			extents = extents[1:]
		}
		senders.Go(func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			err := c.sendExtent(ctx, n, next, r)
			r.fail(err)
			c.writing.end(share, err)
			ended <- next.length
		})
	}
	c.unlocked(senders.Wait)
	r.unsent = append(r.unsent, extents...)
}

func (e extent) after(bytes int) extent { return extent{e.offset + uint64(bytes), e.length - bytes} }

// fail keeps the first error, unless that only calls for another round.
func (r *round) fail(err error) {
	if err != nil && (r.err == nil || errors.Is(r.err, errNotAsKnown)) {
		r.err = err
	}
}

func (c *Cache) sendExtent(ctx context.Context, n *node, e extent, r *round) (err error) {
	buffer, _ := c.writePool.Get().(*[]byte)
	if buffer == nil || len(*buffer) < e.length {
		buffer = new(make([]byte, e.length))
	}
	defer c.writePool.Put(buffer)
	w := r.written
	w.Data = (*buffer)[:e.length]
	c.gather(n, e.offset, w.Data)
	for e.length > 0 {
		var written remote.Written
		w.Offset = e.offset
		c.unlocked(func() {
			if c.coherent != nil {
				written, err = c.coherent.WriteBack(ctx, n.handle, w)
			} else {
				written, err = c.driver.Write(ctx, n.handle, w.Offset, w.Data, r.stable)
			}
		})
		if err == nil && written.Changed {
			r.found, err = &written.Info, errNotAsKnown
		}
		if c.noteExtension(n, written.Grant); err != nil {
			r.unsent = append(r.unsent, e)
			return err
		}
		c.writes++
		if !written.Stable {
			r.verifiers[written.Verifier] = true
		}
		r.outcomes, r.answeredAt = append(r.outcomes, written), c.now()
		e, w.Data = e.after(written.Count), w.Data[written.Count:]
	}
	return nil
}

// gather copies out data that is known to be in the cache.
func (c *Cache) gather(n *node, offset uint64, into []byte) {
	for part := range c.pieces(offset, len(into)) {
		n.blocks[part.index].get(part.span, into[part.at:])
	}
}

// commit makes the writes that got these verifiers stable. The caller does not hold the mutex.
func (c *Cache) commit(ctx context.Context, file remote.Handle, verifiers map[[8]byte]bool) error {
	if len(verifiers) == 0 {
		return nil
	}
	verifier, _, err := c.driver.Commit(ctx, file)
	if err == nil && (len(verifiers) > 1 || !verifiers[verifier]) {
		return errVerifierChanged
	}
	return err
}

// combine makes one change of writes that ran in any order. If they were the only
// changes, each began where another ended, except for the first.
func combine(outcomes []remote.Written) (all remote.Info) {
	type key struct{ size, modified, changed int64 }
	keyOf := func(s remote.Stamp) key { return key{int64(s.Size), s.Modified.UnixNano(), s.Changed.UnixNano()} }
	ends, followed := make(map[key]bool), make(map[uint64]bool)
	for _, o := range outcomes {
		if o.Follows != 0 && o.Follows != o.Revision {
			followed[o.Follows] = true
		}
	}
	for _, o := range outcomes {
		if o.Attr == nil {
			return remote.Info{}
		}
		if end := keyOf(stampOf(o.Attr)); o.Before == nil || keyOf(*o.Before) != end {
			ends[end] = true
		}
		if followed[o.Revision] { // the server's word on the order holds even if its clock was set back
			continue
		}
		if all.Attr == nil || cmp.Or(o.Attr.Changed.Compare(all.Attr.Changed), cmp.Compare(o.Attr.Size, all.Attr.Size)) > 0 {
			all.Attr, all.Revision = o.Attr, o.Revision
		}
	}
	for _, o := range outcomes {
		switch {
		case o.Before == nil || ends[keyOf(*o.Before)]:
		case all.Before == nil:
			all.Before = o.Before
		case keyOf(*all.Before) != keyOf(*o.Before):
			all.Before = &remote.Stamp{} // a second beginning: this matches nothing
		}
	}
	return all
}
