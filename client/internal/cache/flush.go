package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxFlushes is how many files are written back at once when nobody waits for them.
const maxFlushes = 16

// writeState is a file's data that the server may not have.
type writeState struct {
	unsavedBytes int64
	dirty        bool // some of it is in no write-back yet
	dirtySince   time.Duration
	writtenEnd   uint64
	writtenAt    time.Time     // on the server's clock, if it keeps the times of write-backs
	shownAt      time.Time     // the same, as programs see it
	writer       *remote.User  // whose writes they are
	flushing     chan struct{} // non-nil during a write-back, and closed after it

	doubt     filestate.Doubt
	exclusive filestate.Exclusive
	steady    steadyTime

	replaces bool // earlier contents have been cut off or overwritten since the last writer closed the file
	orphaned bool // a writer has closed the file, and so cannot be told of a failure
	stalled  bool // the latest write-back got no answer

	failure  error // the latest
	failures int
	nameless bool // we removed what we took for its last name
}

// steadyTime is the change time that programs go on seeing after a write-back, for as long
// as they keep the file open. If it moved, tar would say that the file changed as it read it.
type steadyTime struct{ actual, shown time.Time }

func (w *writeState) hasUnsaved() bool { return w.unsavedBytes > 0 }

func (c *Cache) addUnsaved(n *node, bytes int64) {
	had := n.hasUnsaved()
	n.unsavedBytes += bytes
	c.unsavedBytes += bytes
	switch {
	case !had && n.hasUnsaved():
		c.unsaved[c.ref(n.handle)] = struct{}{}
		n.right.Wrote()
	case had && !n.hasUnsaved():
		n.dirty = false
		n.right.Saved()
		delete(c.unsaved, n)
		c.unref(n)
		c.wakeWriters()
	}
}

func (c *Cache) wakeWriters() {
	close(c.flushEnded)
	c.flushEnded = make(chan struct{})
}

// writeBehind starts to send what a writer has gathered, while it goes on writing.
func (c *Cache) writeBehind(n *node) {
	// Under a lease the data may never need sending, so only a lack of room hurries it.
	if c.coherent == nil && n.unsavedBytes >= min(c.unsavedLimit/2, int64(pipelineCalls*c.writeSize)) {
		c.startFlush(n)
	} else if c.pressed() {
		c.flushDue()
	}
}

// pressed reports whether unsaved data, or the nodes that it holds, are short of room.
func (c *Cache) pressed() bool {
	return c.unsavedBytes >= c.unsavedLimit/4*3 || int64(len(c.unsaved))*nodeOverhead >= c.metaLimit/2
}

// flushDue starts to write back the files that have waited long enough, or under
// pressure the oldest.
func (c *Cache) flushDue() {
	if c.flushes >= maxFlushes {
		return
	}
	for _, n := range c.unsavedByAge() {
		if c.flushes >= maxFlushes {
			return
		}
		if c.pressed() || c.now()-n.dirtySince >= c.options.WriteDelay {
			c.startFlush(n)
		}
	}
}

func (c *Cache) unsavedByAge() []*node {
	return slices.SortedFunc(maps.Keys(c.unsaved), func(a, b *node) int { return cmp.Compare(a.dirtySince, b.dirtySince) })
}

// startFlush writes n back in the background. It goes on if its callers give up,
// so that no write is left in doubt.
func (c *Cache) startFlush(n *node) {
	if n.flushing != nil || !n.dirty {
		return
	}
	n.flushing = make(chan struct{})
	c.flushes++
	c.spawn(n, func() {
		_ = c.occupy(context.Background(), n) // cannot fail; whoever occupies it is ended by Close
		err := c.writeBack(n)
		if n.stalled = c.mayYetSucceed(err); n.stalled {
			c.stall = err
			c.stalls++
		} else if err != nil && n.hasUnsaved() {
			c.giveUp(n, err)
		}
		n.vacate()
		close(n.flushing)
		n.flushing = nil
		c.flushes--
		c.wakeWriters()
		switch {
		case n.stalled: // the next tick tries again
		case n.hasUnsaved():
			c.writeBehind(n)
		case c.flushes == maxFlushes/2:
			c.flushDue() // keeps a backlog moving between ticks
		}
	})
}

// mayYetSucceed reports whether delayed writes should outlast a failure to send them.
// Under a lease they wait for a silent server as long as the cache is open.
func (c *Cache) mayYetSucceed(err error) bool {
	return c.coherent != nil && c.ctx.Err() == nil && (errors.Is(err, sunrpc.ErrTimeout) || errors.Is(err, vfs.ErrBusy))
}

// flush waits until what has been written so far is on the server, or given up.
func (c *Cache) flush(ctx context.Context, n *node) error {
	// A write-back that is under way may have missed the latest writes; the next has not.
	for range 2 {
		if c.startFlush(n); n.flushing == nil {
			break
		}
		if err := c.await(ctx, n.flushing); err != nil {
			return err
		}
		if n.stalled {
			return c.stall
		}
	}
	return nil
}

// giveUp ends the attempt to save a file's data, and keeps the cause for its writer.
func (c *Cache) giveUp(n *node, cause error) {
	// A stale handle during or after a removal of ours is that removal's doing.
	stale := errors.Is(cause, vfs.ErrStale)
	removed := stale && n.changes.UnderWay() > 0 || n.nameless && (stale || c.coherent == nil)
	// A refusal such as a full disk is for the writer to deal with, if it is still there.
	if c.coherent != nil && !removed && (n.orphaned || stale || !remote.Refused(cause)) {
		cause = c.rescue(n, cause)
	}
	n.failure = cause
	n.failures++
	if !removed {
		c.listFailure(n)
	}
	c.discardUnsaved(n)
}

func (c *Cache) discardUnsaved(n *node) {
	for _, b := range n.blocks {
		c.discard(b)
	}
	c.distrust(n)
	n.revision = 0
}

func (c *Cache) syncAll(ctx context.Context, to audience) error {
	nodes := c.unsavedByAge()
	for _, n := range nodes {
		defer c.unref(c.ref(n.handle))
	}
	for i, n := range nodes {
		for _, next := range nodes[i:min(i+maxFlushes, len(nodes))] {
			c.startFlush(next)
		}
		if err := c.flush(ctx, n); err != nil {
			return fmt.Errorf("%d files are not yet written: %w", len(c.unsaved), err)
		}
	}
	return c.tellFailures(to)
}
