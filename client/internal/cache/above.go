package cache

import (
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// Tree is a cache and the directory that is its root. A type that embeds one lets
// other packages of this module, and no others, reach them through TreeOf.
type Tree struct {
	cache *Cache
	root  remote.Handle
}

// NewTree returns a Tree.
func NewTree(c *Cache, root remote.Handle) Tree { return Tree{c, root} }

func (t Tree) self() Tree { return t }

// TreeOf returns the parts of an embedded Tree.
func TreeOf(e interface{ self() Tree }) (*Cache, remote.Handle) { return e.self().cache, e.self().root }

// Coherent reports whether the server recalls what is cached.
func (c *Cache) Coherent() bool { return c.coherent != nil }

// OnRecall serves a further cache on top of this one. revoke is called after the
// object has stopped being trusted, and the server is told only when it returns.
func (c *Cache) OnRecall(revoke func(remote.Handle)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.revoke = revoke
}

func (c *Cache) revokeAbove(n *node) {
	if revoke := c.revoke; revoke != nil {
		c.unlocked(func() { revoke(n.handle) })
	}
}

// Standing is what a further cache may keep of an object. The zero value is nothing.
type Standing struct {
	// Left is how long the object stays trusted, unless it is recalled.
	Left time.Duration

	// Contents is the same for as long as nobody else changes the data, and is never reused.
	Contents uint64

	// Attr is nil if the attributes must be fetched although the contents are good.
	Attr *vfs.Attr
}

// Peek returns an object's standing, without a call.
func (c *Cache) Peek(h remote.Handle) (s Standing) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.nodes[h]
	if n == nil || !c.trusted(n) {
		return s
	}
	s.Left, s.Contents = c.trustLeft(n), n.generation
	if n.attrIsCurrent() {
		s.Attr = new(n.view(n.attr))
	}
	return s
}

// PeekOutdated returns the last attributes of a leased directory that only our own
// changes have outdated, or else nil. They are good for walking a path, not for stat.
func (c *Cache) PeekOutdated(h remote.Handle) *vfs.Attr {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.nodes[h]
	if n == nil || c.coherent == nil || n.kind != vfs.Directory || !c.trusted(n) || n.changes.State() != filestate.Outdated {
		return nil
	}
	return new(n.view(n.attr))
}

// PeekName returns how long a name can be trusted to lead to a handle, or with an
// empty handle to be absent.
func (c *Cache) PeekName(dir remote.Handle, text string, h remote.Handle) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.nodes[dir]
	if n == nil {
		return 0
	}
	if what, cached := c.cachedName(n, text); !cached || what.handle != h || what.exists != (h != "") {
		return 0
	}
	return c.trustLeft(n)
}

func (c *Cache) trustLeft(n *node) time.Duration {
	end := n.expires
	if c.coherent != nil {
		end = n.right.Term().End()
	}
	return max(end-c.now(), 0)
}

// Writes returns how many writes the server has taken from the cache.
func (c *Cache) Writes() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.writes
}
