package cache

import (
	"context"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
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

// attrIsCurrent reports whether the view of n's attributes is right. It is during a write-back.
func (n *node) attrIsCurrent() bool {
	state := n.changes.State()
	return state == filestate.Current || state == filestate.Changing && n.hasUnsaved()
}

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
	occupy := c.occupy
	if c.mustFollowWrites(n, changes) {
		occupy = c.occupyClean
	}
	if err := occupy(ctx, n); err != nil {
		return err
	}
	defer n.vacate()
	n.exclusive.Until = max(n.exclusive.Until, n.right.SendUntil())
	if changes.Size != nil && n.hasUnsaved() {
		n.doubt.Truncated(*changes.Size)
	}
	return c.alter(n, func() (remote.Info, error) { return c.driver.SetAttr(ctx, n.handle, changes) }, func(info remote.Info) {
		if n.access = nil; changes.Mode != nil || changes.UID != nil || changes.GID != nil {
			c.forgetNames(n) // we may have lost the right to see them
		}
		switch {
		case changes.Size != nil:
			n.replaces = n.replaces || n.attr == nil || *changes.Size < n.attr.Size
			if c.truncateData(n, *changes.Size); *changes.Size == 0 && !c.failed.isUntold(n) {
				c.unlistFailure(n) // what was lost is no longer wanted
			}
		case n.attr != nil && info.Attr != nil && n.hasSameData(info.Attr):
			return
		}
		if c.coherent != nil {
			c.forgetData(n) // the new revision would hide a write that the server's host has just made
		}
	})
}

// mustFollowWrites reports whether a later write-back would undo the changes, be refused
// for them, or take them for someone else's write.
func (c *Cache) mustFollowWrites(n *node, changes vfs.Changes) bool {
	if changes.Modified != nil || changes.UID != nil || changes.GID != nil {
		return true
	}
	byOther := n.hasUnsaved() && n.writer != nil && n.writer.UID != n.attr.UID
	return changes.Mode != nil && (byOther || *changes.Mode&(vfs.SetUID|vfs.SetGID) != 0) ||
		changes.Size != nil && *changes.Size > 0 && c.traits.Guarded
}

// alter makes a call that changes n, which the caller occupies, and on success lets
// follow bring the cached contents into step.
func (c *Cache) alter(n *node, call func() (remote.Info, error), follow func(remote.Info)) error {
	var info remote.Info
	var err error
	n.changes.BeginAltering()
	t := c.ask(func() { info, err = call() })
	n.changes.Altered()
	if err == nil {
		follow(info)
		c.adopt(n, info, t)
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
