package cache

import (
	"container/list"
	"context"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// nodeOverhead is about what a node costs, with its attributes and its place in the tables.
const nodeOverhead = 1024

// node is what is known of one object.
type node struct {
	handle remote.Handle
	refs   int
	idle   *list.Element // while nothing refers to it
	kind   vfs.Type      // zero until known; it never changes

	trust
	lease
	generation uint64 // changes when the contents are forgotten

	// busy is set while a call changes the file, and queue has the calls that wait to.
	// Such calls go one at a time, so that the server sees them in our order.
	busy     bool
	queue    []chan struct{}
	cleaners int // calls in occupyClean

	access []access
	target string // of a symbolic link

	// A directory's names. If complete, there are no others.
	names     map[string]name
	nameBytes int64
	complete  bool
	misses    int // lookups that found nothing, since the names were last forgotten

	// A regular file's data.
	blocks map[uint64]*block
	writeState
	opens, writers int
	label          string // a name that it was opened by, for messages
	hidden         *hiddenName
	unlinking      chan struct{} // see beginUnlink
}

// ref returns the node of a handle, and keeps it until unref.
func (c *Cache) ref(h remote.Handle) *node {
	n := c.nodes[h]
	if n == nil {
		n = &node{handle: h, generation: c.next(), trust: trust{changes: filestate.ChangesSince(c.floor)}}
		c.nodes[h] = n
		c.metaBytes += nodeOverhead
	}
	if n.idle != nil {
		c.idle.Remove(n.idle)
		n.idle = nil
	}
	n.refs++
	return n
}

func (c *Cache) unref(n *node) {
	if n.refs--; n.refs == 0 {
		n.idle = c.idle.PushFront(n)
	}
	for c.metaBytes > c.metaLimit && c.idle.Len() > 0 {
		c.evict(c.idle.Back().Value.(*node))
	}
}

func (c *Cache) evict(n *node) {
	c.idle.Remove(n.idle)
	c.forgetContents(n)
	n.right.Lost()
	c.releaseLater(n)
	delete(c.nodes, n.handle)
	c.metaBytes -= nodeOverhead
	c.floor = max(c.floor, n.changes.Floor())
}

// forgetContents drops all that came from the server but the attributes.
func (c *Cache) forgetContents(n *node) {
	n.generation = c.next()
	n.access = nil
	c.forgetNames(n)
	c.forgetData(n)
}

// occupy waits until no other call is changing n. The caller must vacate it. Calls take
// turns in order, or one that writes in a loop would keep the others out until it ended.
func (c *Cache) occupy(ctx context.Context, n *node) error {
	if !n.busy {
		n.busy = true
		return nil
	}
	turn := make(chan struct{})
	n.queue = append(n.queue, turn)
	err := c.await(ctx, turn)
	if i := slices.Index(n.queue, turn); i >= 0 {
		n.queue = slices.Delete(n.queue, i, i+1)
	} else if err != nil { // its turn came as it gave up
		n.vacate()
	}
	return err
}

// occupyClean is occupy once nothing is unsaved, for a change that must follow the
// writes so far. It holds further writes back meanwhile.
func (c *Cache) occupyClean(ctx context.Context, n *node) error {
	n.cleaners++
	defer func() {
		n.cleaners--
		c.wakeWriters()
	}()
	for {
		if err := c.flush(ctx, n); err != nil {
			return err
		}
		if err := c.occupy(ctx, n); err != nil || !n.hasUnsaved() {
			return err
		}
		n.vacate()
	}
}

func (n *node) vacate() {
	if n.busy = len(n.queue) > 0; n.busy {
		close(n.queue[0])
		n.queue = slices.Delete(n.queue, 0, 1)
	}
}

// view returns the server's attributes with our unsaved writes applied.
func (n *node) view(server *vfs.Attr) vfs.Attr {
	attr := *server
	if n.hasUnsaved() {
		attr.Size = max(attr.Size, n.writtenEnd)
		attr.Used = max(attr.Used, uint64(n.unsavedBytes))
		attr.Modified, attr.Changed = n.shownAt, latest(attr.Changed, n.shownAt)
	} else if attr.Changed.Equal(n.steady.actual) {
		attr.Changed = n.steady.shown
	}
	if n.hidden != nil && attr.Links > 0 {
		attr.Links--
	}
	return attr
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
