package cache

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// hiddenName is where an open file is kept after its removal, since an NFS server
// does not know that it is open.
type hiddenName struct {
	dir  remote.Handle
	text string
	user *remote.User // who removed the file, and so may remove this name
}

func newHiddenPrefix() string { return ".nfs" + rand.Text()[:10] }

func (c *Cache) newHiddenName(ctx context.Context, dir *node) *hiddenName {
	return &hiddenName{dir.handle, c.hiddenPrefix + rand.Text()[:16], remote.UserOf(ctx)}
}

// Hides reports whether a name is one under which this cache keeps a removed file.
func (c *Cache) Hides(text string) bool { return strings.HasPrefix(text, c.hiddenPrefix) }

func (n *node) mustOutliveName() bool { return n.opens > 0 && n.kind == vfs.Regular && n.hidden == nil }

// beginUnlink holds back opens of n until end is called. It follows the decision
// whether to hide n, after which an open would succeed and then go stale.
func (n *node) beginUnlink() (end func()) {
	done := make(chan struct{})
	n.unlinking = done
	return func() {
		if close(done); n.unlinking == done {
			n.unlinking = nil
		}
	}
}

func (c *Cache) hide(ctx context.Context, n *node, hidden *hiddenName) error {
	if n.hidden != nil { // it has just lost another name too
		return c.removeExtraName(ctx, hidden, n)
	}
	if n.hidden = hidden; n.opens == 0 { // it was closed meanwhile
		return c.removeHidden(ctx, n)
	}
	return nil
}

func (c *Cache) removeExtraName(ctx context.Context, hidden *hiddenName, n *node) error {
	dir := c.ref(hidden.dir)
	defer c.unref(dir)
	err := c.remove(remote.WithUser(ctx, hidden.user), dir, hidden.text, n, false)
	if errors.Is(err, vfs.ErrNotExist) || errors.Is(err, vfs.ErrStale) {
		return nil
	}
	return err
}

func (c *Cache) removeHidden(ctx context.Context, n *node) error {
	hidden := n.hidden
	if hidden == nil {
		return nil
	}
	n.hidden = nil
	defer n.beginUnlink()()
	return c.removeExtraName(ctx, hidden, n)
}

func (c *Cache) removeAllHidden(ctx context.Context) (err error) {
	var hidden []*node
	for _, n := range c.nodes {
		if n.hidden != nil {
			hidden = append(hidden, n)
		}
	}
	for _, n := range hidden {
		err = errors.Join(err, c.removeHidden(ctx, n))
	}
	return err
}
