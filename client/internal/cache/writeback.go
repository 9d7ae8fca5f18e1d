package cache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// errVerifierChanged means that the server may have lost data that it had not made stable.
var errVerifierChanged = errors.New("the server restarted before the data was committed")

// unstableAttempts is how often data is sent unstable before stable writes are used,
// which a restart cannot undo.
const unstableAttempts = 2

// extent is adjacent bytes of a file that go in one call.
type extent struct {
	offset uint64
	length int
}

// round is one attempt to send a file's dirty data.
type round struct {
	stable    bool
	verifiers map[[8]byte]bool // of the writes that need a commit
	outcomes  []remote.Info
	err       error
}

// writeBack sends what is dirty now, and makes it stable. The caller occupies n.
func (c *Cache) writeBack(n *node) error {
	for attempt := 0; ; attempt++ {
		if !n.dirty {
			return nil
		}
		if c.coherent != nil && !c.hasTimeToSave(n) {
			if err := c.reclaim(n); err != nil {
				return err
			}
		}
		blocks, extents := c.takeDirty(n)
		r := round{stable: len(extents) == 1 || attempt >= unstableAttempts, verifiers: make(map[[8]byte]bool)}
		var again bool
		if c.coherent != nil {
			again = c.runLeased(n, extents, &r) && attempt < maxLapses
		} else {
			again = c.runPlain(n, extents, &r)
		}
		for _, b := range blocks {
			if r.err != nil {
				b.dirty, n.dirty = b.dirty.addAll(b.sent), true
			}
			b.sent = nil
			c.account(b)
		}
		c.trimData()
		if !again {
			return r.err
		}
	}
}

// runPlain and runLeased run a round, and report whether another could do better.
func (c *Cache) runPlain(n *node, extents []extent, r *round) (again bool) {
	c.beginChange(n)
	t := ticket{c.next(), c.now()}
	c.send(c.ctx, n, extents, r)
	if r.err == nil && len(r.verifiers) > 0 {
		c.unlocked(func() { r.err = c.commit(c.ctx, n.handle, r.verifiers) })
	}
	c.adopt(n, combine(r.outcomes), t)
	c.endChange(n, r.err)
	return errors.Is(r.err, errVerifierChanged) && !r.stable
}

func (c *Cache) runLeased(n *node, extents []extent, r *round) (again bool) {
	ctx, done := c.whileSaveable(n)
	defer done()
	c.beginChange(n)
	t := ticket{c.next(), c.now()}
	c.send(ctx, n, extents, r)
	// The server takes a write-back only while the file is ours alone.
	if outcome := combine(r.outcomes); outcome.Attr != nil {
		touched := n.touched || n.changing > 1
		c.take(n, outcome, t)
		n.touched = touched
	}
	c.endChange(n, nil)
	if r.err == nil || remote.Refused(r.err) {
		return false
	}
	n.inDoubt = true
	n.endTerms()
	return c.ctx.Err() == nil && !c.mayYetSucceed(r.err) // whoever waits must hear of a timeout
}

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

// writesAtOnce allows for each being held twice outside the cache: gathered, and encoded.
func (c *Cache) writesAtOnce() int { return min(pipelineCalls, pipelineBytes/2/c.writeSize) }

// send writes the extents, several at a time, until one fails.
func (c *Cache) send(ctx context.Context, n *node, extents []extent, r *round) {
	var senders sync.WaitGroup
	for range min(len(extents), c.writesAtOnce()) {
		senders.Go(func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			for len(extents) > 0 && r.err == nil {
				next := extents[0]
				extents = extents[1:]
				if err := c.sendExtent(ctx, n, next, r); err != nil && r.err == nil {
					r.err = err
				}
			}
		})
	}
	c.unlocked(senders.Wait)
}

func (c *Cache) sendExtent(ctx context.Context, n *node, e extent, r *round) (err error) {
	buffer, _ := c.writePool.Get().(*[]byte)
	if buffer == nil || len(*buffer) < e.length {
		buffer = new(make([]byte, e.length))
	}
	defer c.writePool.Put(buffer)
	data := (*buffer)[:e.length]
	c.gather(n, e.offset, data)
	for offset := e.offset; len(data) > 0; {
		var written remote.Written
		c.unlocked(func() {
			if c.coherent != nil {
				written, err = c.coherent.WriteBack(ctx, n.handle, offset, data)
			} else {
				written, err = c.driver.Write(ctx, n.handle, offset, data, r.stable)
			}
		})
		if err != nil {
			return err
		}
		if written.Grant != nil && n.saveTerm != nil {
			n.saveTerm = longer(n.saveTerm, written.Grant.Term)
			n.exclusiveUntil = n.saveTerm.End()
		}
		c.writes++
		if !written.Stable {
			r.verifiers[written.Verifier] = true
		}
		r.outcomes = append(r.outcomes, written.Info)
		offset, data = offset+uint64(written.Count), data[written.Count:]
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
func combine(outcomes []remote.Info) (all remote.Info) {
	type key struct{ size, modified, changed int64 }
	keyOf := func(s remote.Stamp) key { return key{int64(s.Size), s.Modified.UnixNano(), s.Changed.UnixNano()} }
	ends := make(map[key]bool)
	for _, o := range outcomes {
		if o.Attr == nil {
			return remote.Info{}
		}
		if end := keyOf(stampOf(o.Attr)); o.Before == nil || keyOf(*o.Before) != end {
			ends[end] = true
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
