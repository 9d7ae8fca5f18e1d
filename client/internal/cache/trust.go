package cache

import (
	"context"
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// Under plain NFS, attributes are believed for a time that doubles between these
// while the object stays as it is.
const (
	minAttrTimeout = 3 * time.Second
	maxAttrTimeout = 60 * time.Second
)

// trust is how far a node's cached state can be believed.
type trust struct {
	attr    *vfs.Attr // the server's, which the cached contents belong to
	expires time.Duration
	timeout time.Duration

	changes filestate.Changes
	checked uint64 // the call that attr came from
	takenAt uint64 // when its answer came
}

// trusted reports whether n's contents may be used without asking the server.
func (c *Cache) trusted(n *node) bool {
	switch {
	case n.attr == nil || n.changes.State() == filestate.Altering:
		return false
	case c.coherent != nil:
		return c.leased(n)
	}
	// While we write, attributes cannot tell our changes from anyone else's.
	return c.now() < n.expires || n.hasUnsaved()
}

// absorb takes in what the reply to a call that changed nothing says about n.
func (c *Cache) absorb(n *node, info remote.Info, t ticket) {
	if info.Attr != nil {
		n.kind = info.Attr.Type
		c.clock.saw(info.Attr.Changed)
	}
	if c.coherent != nil {
		c.absorbLeased(n, info, t)
		return
	}
	if info.Attr == nil || !n.changes.Believes(t.sequence) || t.sequence < n.checked {
		return
	}
	if !n.unchangedIn(info.Attr) {
		c.forgetContents(n)
		n.timeout = minAttrTimeout
	} else if c.now() >= n.expires {
		n.timeout = min(2*n.timeout, maxAttrTimeout)
	}
	c.take(n, info, t)
}

func (c *Cache) take(n *node, info remote.Info, t ticket) {
	if n.attr == nil || !n.attr.Changed.Equal(info.Attr.Changed) {
		n.exclusive.From = c.now()
	}
	c.clock.saw(info.Attr.Changed)
	n.revision = info.Revision
	n.timeout = max(n.timeout, minAttrTimeout)
	n.attr, n.kind = info.Attr, info.Attr.Type
	n.changes.Refreshed()
	n.checked, n.takenAt, n.expires = t.sequence, c.next(), t.time+n.timeout
}

func (n *node) unchangedIn(attr *vfs.Attr) bool { return n.matches(stampOf(attr)) }

func (n *node) matches(stamp remote.Stamp) bool {
	return n.attr != nil && n.attr.Size == stamp.Size && n.attr.Modified.Equal(stamp.Modified) &&
		(n.changes.State() == filestate.Outdated || n.attr.Changed.Equal(stamp.Changed)) // a rename or a link of ours moves only this
}

func stampOf(attr *vfs.Attr) remote.Stamp {
	return remote.Stamp{Size: attr.Size, Modified: attr.Modified, Changed: attr.Changed}
}

// adopt takes in the outcome of our own change, which must not cost us the
// contents that we have kept in step with it.
func (c *Cache) adopt(n *node, info remote.Info, t ticket) {
	if c.coherent != nil {
		c.adoptLeased(n, info, t)
		return
	}
	if n.attr == nil || info.Before != nil && !n.matches(*info.Before) {
		c.forgetContents(n) // someone else was there first
	}
	if info.Attr == nil || n.changes.UnderWay() > 1 {
		n.changes.Outdate()
		return
	}
	c.take(n, info, t)
}

// endChange ends a call that tried to change n, with the call's error.
func (c *Cache) endChange(n *node, err error) {
	n.changes.End(c.next())
	if err != nil && !remote.Refused(err) {
		c.distrust(n) // it may yet take effect
		n.doubt.Touched()
		n.acceptAfter = c.now() + abandonedPause
	}
	c.noteStale(n, err)
}

// distrust makes the next use of n ask the server, and start afresh.
func (c *Cache) distrust(n *node) {
	c.forgetContents(n)
	n.right.Lost()
	n.changes.Overtake(c.next())
	n.expires = 0
}

func (c *Cache) noteStale(n *node, err error) {
	if errors.Is(err, vfs.ErrStale) {
		c.distrust(n)
	}
}

// revalidate asks the server how n stands, and returns its attributes. Afterwards
// n is trusted, unless the server says not to cache it or a change of ours got in the way.
func (c *Cache) revalidate(ctx context.Context, n *node) (*vfs.Attr, error) {
	if c.coherent != nil && !c.leased(n) && c.now() >= n.askAfter {
		return c.acquire(ctx, n, remote.WantRead)
	}
	var info remote.Info
	var err error
	t := c.ask(func() { info, err = c.driver.GetAttr(ctx, n.handle) })
	c.noteStale(n, err)
	c.absorb(n, info, t)
	return info.Attr, err
}

// ensureTrust revalidates n, unless it is trusted or has just been declared uncachable.
func (c *Cache) ensureTrust(ctx context.Context, n *node) error {
	err := c.settle(ctx, n)
	if err == nil && !c.trusted(n) && c.now() >= n.askAfter {
		_, err = c.revalidate(ctx, n)
	}
	return err
}
