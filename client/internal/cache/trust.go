package cache

import (
	"context"
	"errors"
	"time"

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

	// touched says that we changed the object and were not told the outcome, so
	// attr is out of date although the contents are not.
	touched bool

	changing int  // calls of ours that are changing the object
	altering bool // one of them does more than write back what the cache shows already

	floor   uint64 // replies to calls that began before this are out of date
	checked uint64 // the call that attr came from
}

// trusted reports whether n's contents may be used without asking the server.
func (c *Cache) trusted(n *node) bool {
	switch {
	case n.attr == nil || n.altering:
		return false
	case c.coherent != nil:
		return c.leased(n)
	}
	// While we write, attributes cannot tell our changes from anyone else's.
	return c.now() < n.expires || n.hasUnsaved()
}

// current reports whether a reply can tell how n stands, which it cannot if the
// call overlapped a change of ours.
func (n *node) current(t ticket) bool { return n.changing == 0 && t.sequence > n.floor }

// absorb takes in what the reply to a call that changed nothing says about n.
func (c *Cache) absorb(n *node, info remote.Info, t ticket) {
	if info.Attr != nil {
		n.kind = info.Attr.Type
	}
	if c.coherent != nil {
		c.absorbLeased(n, info, t)
		return
	}
	if info.Attr == nil || !n.current(t) || t.sequence < n.checked {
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
		n.stampedAt = c.now()
	}
	n.revision = info.Revision
	n.timeout = max(n.timeout, minAttrTimeout)
	n.attr, n.kind, n.touched = info.Attr, info.Attr.Type, false
	n.checked, n.expires = t.sequence, t.time+n.timeout
}

func (n *node) unchangedIn(attr *vfs.Attr) bool { return n.matches(stampOf(attr)) }

func (n *node) matches(stamp remote.Stamp) bool {
	return n.attr != nil && n.attr.Size == stamp.Size && n.attr.Modified.Equal(stamp.Modified) &&
		(n.touched || n.attr.Changed.Equal(stamp.Changed)) // a rename or a link of ours moves only this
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
	if info.Attr == nil || n.changing > 1 {
		n.touched = true
		return
	}
	c.take(n, info, t)
}

func (c *Cache) beginChange(n *node) { n.changing++ }

// endChange ends a call that tried to change n, with the call's error.
func (c *Cache) endChange(n *node, err error) {
	n.changing--
	n.floor = c.next()
	if err != nil && !remote.Refused(err) {
		c.distrust(n) // it may yet take effect
		n.inDoubt, n.acceptAfter = true, c.now()+abandonedPause
	}
	c.noteStale(n, err)
}

// distrust makes the next use of n ask the server, and start afresh.
func (c *Cache) distrust(n *node) {
	c.forgetContents(n)
	n.endTerms()
	n.expires, n.floor = 0, c.next()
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
