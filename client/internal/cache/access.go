package cache

import (
	"context"
	"slices"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxAccess is how many users' rights are kept for one object.
const maxAccess = 8

// access is what the server has said of one user's rights to an object.
type access struct {
	user           *remote.User
	asked, granted remote.Rights
}

func (n *node) accessOf(user *remote.User) access {
	if i := slices.IndexFunc(n.access, func(a access) bool { return a.user.Equal(user) }); i >= 0 {
		return n.access[i]
	}
	return access{user: user}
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

// permit checks rights ahead of their use.
//
// The mount's own user gets nothing from the cache that the server did not give them, so
// the server is asked only when the mode says no: it may know them as someone else.
// Other users may find what a different user fetched, so for them it is always asked.
// A cache that serves several users must therefore be told the user of every call.
func (c *Cache) permit(ctx context.Context, n *node, attr *vfs.Attr, want remote.Rights) error {
	user := remote.UserOf(ctx)
	me := user
	if me == nil {
		own := &c.options.Credential
		me = &remote.User{UID: own.UID, GID: own.GID, Groups: own.Groups}
	}
	byMode := remote.Rights(attr.Mode & 7)
	if me.UID == attr.UID {
		byMode = remote.Rights(attr.Mode >> 6 & 7)
	} else if me.GID == attr.GID || slices.Contains(me.Groups, attr.GID) {
		byMode = remote.Rights(attr.Mode >> 3 & 7)
	}
	known := n.accessOf(user)
	granted := known.granted
	switch allowed := byMode&want == want; {
	case !allowed && me.UID == attr.UID && me.UID != 0: // servers let an owner through, and leave this to us
		granted = byMode
	case want == 0, known.asked&want == want && c.trusted(n):
	case allowed && user == nil:
		granted = want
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
	if err == nil && n.changes.Believes(t.sequence) && (n.generation < t.sequence || info.Attr != nil) {
		known := n.accessOf(remote.UserOf(ctx))
		known.asked, known.granted = known.asked|want, known.granted&^want|granted&want
		others := slices.DeleteFunc(n.access, func(a access) bool { return a.user.Equal(known.user) })
		n.access = append(others[max(len(others)-maxAccess+1, 0):], known)
	}
	return granted, info, err
}
