package cache

import (
	"context"
	"slices"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// Stat returns an object's attributes.
func (c *Cache) Stat(ctx context.Context, h remote.Handle) (attr vfs.Attr, err error) {
	err = c.with(h, func(n *node) error {
		attr, err = c.stat(ctx, n)
		return err
	})
	return attr, err
}

func (n *node) attrIsCurrent() bool { return !n.touched && (n.changing == 0 || n.hasUnsaved()) }

func (c *Cache) stat(ctx context.Context, n *node) (vfs.Attr, error) {
	if err := c.settle(ctx, n); err != nil {
		return vfs.Attr{}, err
	}
	if c.trusted(n) && n.attrIsCurrent() {
		return n.view(n.attr), nil
	}
	if n.hasUnsaved() {
		// A write-back during the call would leave a size that neither side has.
		if err := c.occupy(ctx, n); err != nil {
			return vfs.Attr{}, err
		}
		defer n.vacate()
	}
	attr, err := c.revalidate(ctx, n)
	if err != nil {
		return vfs.Attr{}, err
	}
	return n.view(attr), nil
}

// SetAttr changes an object's attributes.
func (c *Cache) SetAttr(ctx context.Context, h remote.Handle, changes vfs.Changes) error {
	return c.with(h, func(n *node) error { return c.setAttr(ctx, n, changes) })
}

func (c *Cache) setAttr(ctx context.Context, n *node, changes vfs.Changes) error {
	if changes.Size != nil && *changes.Size > c.traits.MaxFileSize {
		return c.tooLarge()
	}
	if err := c.settle(ctx, n); err != nil {
		return err
	}
	if mustFollowWrites(changes) {
		if err := c.flush(ctx, n); err != nil {
			return err
		}
	}
	if err := c.occupy(ctx, n); err != nil {
		return err
	}
	defer n.vacate()
	if n.hasUnsaved() && c.stands(n.saveTerm) {
		n.exclusiveUntil = n.saveTerm.End()
	}
	return c.alter(n, func() (remote.Info, error) { return c.driver.SetAttr(ctx, n.handle, changes) }, func() {
		n.asked, n.granted = 0, 0
		if changes.Size != nil {
			c.truncateData(n, *changes.Size)
		}
		if changes.Mode != nil || changes.UID != nil || changes.GID != nil {
			c.forgetNames(n) // we may have lost the right to see them
		}
	})
}

// mustFollowWrites reports whether a later write-back would undo the changes, or be refused for them.
func mustFollowWrites(changes vfs.Changes) bool {
	return changes.Modified != nil || changes.UID != nil || changes.GID != nil ||
		changes.Mode != nil && *changes.Mode&(vfs.SetUID|vfs.SetGID) != 0
}

// alter makes a call that changes n, which the caller occupies, and on success lets
// follow bring the cached contents into step.
func (c *Cache) alter(n *node, call func() (remote.Info, error), follow func()) error {
	var info remote.Info
	var err error
	c.beginChange(n)
	n.altering = true
	t := c.ask(func() { info, err = call() })
	n.altering = false
	if err == nil {
		c.adopt(n, info, t)
		follow()
	}
	c.endChange(n, err)
	return err
}

// ReadLink returns the text of a symbolic link.
func (c *Cache) ReadLink(ctx context.Context, h remote.Handle) (target string, err error) {
	err = c.with(h, func(n *node) error {
		if target = n.target; target != "" { // a link's text never changes
			return nil
		}
		var info remote.Info
		t := c.ask(func() { target, info, err = c.driver.ReadLink(ctx, h) })
		c.absorb(n, info, t)
		if err == nil && len(target) <= nodeOverhead/8 { // longer ones are rare, and not accounted for
			n.target = target
		}
		return err
	})
	return target, err
}

// Access returns vfs.ErrAccess unless the caller has all those rights.
func (c *Cache) Access(ctx context.Context, h remote.Handle, want remote.Rights) error {
	return c.with(h, func(n *node) error {
		attr, err := c.stat(ctx, n)
		if err != nil {
			return err
		}
		return c.permit(ctx, n, &attr, want)
	})
}

// permit checks rights ahead of their use. The server checks each use anyway, so it
// is asked only when the mode says no: it may know us as someone else.
func (c *Cache) permit(ctx context.Context, n *node, attr *vfs.Attr, want remote.Rights) error {
	me := &c.options.Credential
	byMode := remote.Rights(attr.Mode & 7)
	if me.UID == attr.UID {
		byMode = remote.Rights(attr.Mode >> 6 & 7)
	} else if me.GID == attr.GID || slices.Contains(me.Groups, attr.GID) {
		byMode = remote.Rights(attr.Mode >> 3 & 7)
	}
	granted := n.granted
	switch {
	case n.asked&want == want && c.trusted(n):
	case byMode&want == want:
		granted = want
	case me.UID == attr.UID && me.UID != 0: // servers let an owner through, and leave this to us
		granted = byMode
	default:
		var err error
		if granted, _, err = c.askRights(ctx, n, want); err != nil {
			return err
		}
	}
	if granted&want != want {
		return vfs.ErrAccess
	}
	return nil
}

func (c *Cache) askRights(ctx context.Context, n *node, want remote.Rights) (granted remote.Rights, info remote.Info, err error) {
	kind := n.kind
	t := c.ask(func() { granted, info, err = c.driver.Access(ctx, n.handle, kind, want) })
	c.noteStale(n, err)
	c.absorb(n, info, t)
	if err == nil && n.current(t) {
		n.asked, n.granted = n.asked|want, n.granted&^want|granted&want
	}
	return granted, info, err
}
