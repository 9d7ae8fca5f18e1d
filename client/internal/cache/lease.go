package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// uncachedPause is how long to wait before asking again for a file that may not be cached.
	uncachedPause = time.Second

	// abandonedPause is how long a change that got no answer may still arrive. The
	// server would not recall us for it, as it is our own.
	abandonedPause = 2 * time.Minute
)

// lease is a node's rights under a coherent protocol.
type lease struct {
	revision uint64 // that the cached contents belong to

	right filestate.Right

	wanted      atomic.Bool   // another client is waiting for the delayed writes
	recalls     int           // being handled
	askAfter    time.Duration // not before then is a right asked for
	acceptAfter time.Duration // nor accepted
	renewing    bool
	acquired    bool // the server may think that we have it open
}

func (c *Cache) state(n *node) filestate.State { return n.right.State(c.now()) }

func (c *Cache) leased(n *node) bool { return c.state(n).Cached() }

// mayDelay reports whether a write may go into the cache.
func (c *Cache) mayDelay(n *node) bool {
	return c.trusted(n) && (c.coherent == nil || c.state(n).Delays())
}

// absorbLeased is absorb under a coherent protocol.
func (c *Cache) absorbLeased(n *node, info remote.Info, t ticket) {
	held := c.leased(n)
	switch {
	case info.Revision == 0, !n.changes.Believes(t.sequence), n.recalls > 0:
		return
	case n.hasUnsaved() && !held: // only the write-back may judge what became of the file
		return
	case held && info.Revision != n.revision && t.sequence < n.takenAt: // another answer may have overtaken this one
		return
	case c.disturbed(n, info):
		c.stopCaching(n)
		return
	}
	same := n.attr != nil && (info.Revision == n.revision || held && n.onlyTouched(info.Attr) ||
		info.Grant != nil && info.Grant.Previous == n.revision && n.revision != 0)
	if !same {
		c.forgetContents(n)
	}
	switch {
	case info.Attr != nil:
		c.take(n, info, t)
	case same:
		n.revision = info.Revision
	default:
		c.stopCaching(n)
		return
	}
	c.accept(n, info.Grant)
}

// onlyTouched reports whether a new revision can be put down to our own change of n's
// links or entries. The server's host needs no lease to write, so the data are checked.
func (n *node) onlyTouched(attr *vfs.Attr) bool {
	return n.changes.State() == filestate.Outdated && (n.kind != vfs.Regular || attr != nil && n.hasSameData(attr))
}

func (n *node) hasSameData(attr *vfs.Attr) bool {
	return attr.Size == n.attr.Size && attr.Modified.Equal(n.attr.Modified)
}

// adoptLeased is adopt under a coherent protocol.
func (c *Cache) adoptLeased(n *node, info remote.Info, t ticket) {
	c.noteOwnChange(info, t)
	if n.hasUnsaved() {
		n.doubt.Touched()
	}
	if !c.leased(n) {
		if c.forgetContents(n); n.hasUnsaved() { // others may have been there too
			return
		}
	}
	switch {
	case info.Attr == nil:
		n.changes.Outdate()
		return
	case c.disturbed(n, info):
		c.stopCaching(n)
		return
	}
	// The size is sure, as changes to it go one at a time. The rest is not, if another overlapped.
	if c.take(n, info, t); !n.changes.Alone(t.sequence) {
		n.changes.Outdate()
	} else if n.recalls == 0 {
		c.accept(n, info.Grant)
	}
}

func (c *Cache) accept(n *node, grant *remote.Grant) {
	if grant == nil {
		return
	}
	if grant.Inconsistent {
		c.options.Logger.Warn("a client died while it was writing this file, which may be incomplete", "name", n.label)
	}
	if grant.Term == nil || c.now() < n.acceptAfter {
		n.askAfter = c.now() + uncachedPause
		c.stopCaching(n)
		return
	}
	n.askAfter = 0
	n.right.Granted(c.now(), grant.Term, grant.Write)
}

// stopCaching ends the use of n's cache. The contents stay, to be checked against
// the revision when the right comes back.
func (c *Cache) stopCaching(n *node) {
	n.right.Recalled()
	c.startFlush(n)
}

// settle writes back delayed data whose lease has gone, after which the server can
// be asked about the file.
func (c *Cache) settle(ctx context.Context, n *node) error {
	for c.coherent != nil && n.hasUnsaved() && !c.leased(n) {
		if err := c.flush(ctx, n); err != nil {
			return err
		}
	}
	return nil
}

// acquire asks for the right to cache n, and returns its attributes.
func (c *Cache) acquire(ctx context.Context, n *node, want remote.Want) (*vfs.Attr, error) {
	var info remote.Info
	var err error
	n.acquired = true
	t := c.ask(func() { info, err = c.coherent.Acquire(ctx, n.handle, want) })
	c.noteStale(n, err)
	c.absorb(n, info, t)
	c.releaseLater(n)
	return info.Attr, err
}

// occupyToWrite occupies n, and tries for the right to delay writes. If it does
// not get it, nothing is unsaved, so writes can go straight to the server.
func (c *Cache) occupyToWrite(ctx context.Context, n *node) error {
	for {
		if err := c.settle(ctx, n); err != nil {
			return err
		}
		if err := c.occupy(ctx, n); err != nil {
			return err
		}
		var err error
		switch {
		case c.mayDelay(n):
		case c.coherent == nil:
			_, err = c.revalidate(ctx, n)
		case !n.hasUnsaved() && c.now() >= n.askAfter:
			_, err = c.acquire(ctx, n, remote.WantWrite)
		}
		if err == nil && (c.mayDelay(n) || !n.hasUnsaved()) {
			return nil
		}
		if n.vacate(); err != nil {
			return err
		}
	}
}

// recall implements [remote.Recall]. It must not wait for a call of ours on a file
// that has nothing unsaved: the server may be holding that call for another client
// who is waiting for us.
func (c *Cache) recall(h remote.Handle, answer func(remote.Rights)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.ref(h)
	defer c.unref(n)
	n.recalls++
	n.wanted.Store(true)
	c.stopCaching(n)
	// Its revision may have been put down to our own changes, and hide one by the server's host.
	c.forgetNames(n)
	n.access = nil
	c.revokeAbove(n)
	if c.settle(c.ctx, n) == nil {
		n.right.Lost()
		stillOpen := n.openFor()
		c.unlocked(func() { answer(stillOpen) })
	}
	// A grant that was asked for before now may be the very one that was recalled.
	n.changes.Overtake(c.next())
	n.recalls--
	n.wanted.Store(n.recalls > 0)
	c.releaseLater(n)
}

func (n *node) openFor() (rights remote.Rights) {
	if n.opens > n.writers {
		rights |= remote.MayRead
	}
	if n.writers > 0 {
		rights |= remote.MayRead | remote.MayWrite
	}
	return rights
}

// releaseLater sees that the server soon learns if n is open but not cached.
// A file that is cached stays open on the server, which saves its next open.
func (c *Cache) releaseLater(n *node) {
	if n.acquired && !c.coherent.Renews() && !c.leased(n) {
		c.unreleased[n.handle] = struct{}{}
	}
}

func (c *Cache) releaseDue() {
	if c.releasing || len(c.unreleased) == 0 {
		return
	}
	c.releasing = true
	c.background.Go(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		due := c.unreleased
		c.unreleased = make(map[remote.Handle]struct{})
		for h := range due {
			c.release(c.ref(h))
		}
		c.releasing = false
	})
}

// release closes a node on the server, and gives up the reference to it.
func (c *Cache) release(n *node) {
	defer c.unref(n)
	if c.leased(n) {
		return
	}
	if n.hasUnsaved() || n.busy || n.changes.UnderWay() > 0 {
		c.unreleased[n.handle] = struct{}{}
		return
	}
	n.right.Lost()
	stillOpen := n.openFor()
	n.changes.Begin() // so that no grant that overlaps the close is believed
	c.revokeAbove(n)
	// If it fails, the server asks for the file back when it needs to.
	c.unlocked(func() { _ = c.coherent.Release(c.ctx, n.handle, stillOpen) })
	c.endChange(n, nil)
}
