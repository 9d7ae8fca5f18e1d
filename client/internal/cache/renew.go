package cache

import (
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
)

// renewalMargin is how long before its end a lease with delayed writes is renewed.
const renewalMargin = 5 * time.Second

// renewDue keeps the leases of files with delayed writes, also while those wait their turn
// on a slow link. If one ran out, others would read the file without them.
func (c *Cache) renewDue() {
	for n := range c.unsaved {
		state := c.state(n)
		if state != filestate.Dirty {
			c.startFlush(n)
		}
		var renew func(*node)
		switch {
		case n.renewing || !c.coherent.Renews():
		case state == filestate.Dirty && n.right.Term().End()-c.now() <= renewalMargin:
			renew = c.renew
		case state == filestate.Draining && n.right.SendUntil()-c.now() <= renewalMargin && c.traits.Guarded:
			renew = c.extendWriteBack
		}
		if renew != nil {
			n.renewing = true
			c.spawn(n, func() {
				renew(n)
				n.renewing = false
			})
		}
	}
}

func (c *Cache) renew(n *node) {
	if c.state(n) != filestate.Dirty {
		return
	}
	ctx, done := c.whileSaveable(n)
	defer done()
	var info remote.Info
	var err error
	term := n.right.Term()
	t := c.ask(func() { info, err = c.coherent.Acquire(ctx, n.handle, remote.WantRenewal) })
	switch {
	case n.right.Term() != term: // it has been recalled or renewed meanwhile
	case err != nil:
		if c.noteStale(n, err); !remote.Refused(err) {
			// If it arrived late it would start a new lease, under which a write-back
			// that was just as late would pass. So none is sent before the server answers again.
			n.right.Lost()
		}
		c.startFlush(n)
	case n.changes.Believes(t.sequence):
		c.absorb(n, info, t)
	case c.leased(n): // the attributes overlapped a write-back, but the lease has had no gap
		c.accept(n, info.Grant)
	}
}

// extendWriteBack sends a write-back with no data. If it fails, the right is reclaimed when it is needed.
func (c *Cache) extendWriteBack(n *node) {
	ctx, done := c.whileSaveable(n)
	defer done()
	until := n.right.SendUntil()
	var written remote.Written
	var err error
	c.unlocked(func() { written, err = c.coherent.WriteBack(ctx, n.handle, remote.Delayed{}) })
	if err == nil && n.right.SendUntil() == until { // or else the right is another by now
		c.noteExtension(n, written.Grant)
	}
}
