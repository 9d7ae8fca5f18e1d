package cache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// errVerifierChanged means that the server may have lost data that it had not made stable.
var errVerifierChanged = errors.New("the server restarted before the data was committed")

// unstableAttempts is how often data is sent unstable before stable writes are used,
// which a restart cannot undo.
const unstableAttempts = 2

const (
	// maxSetbacks is how many rounds in a row the server may turn away, and under a soft
	// mount how many it may leave unanswered, with nothing written.
	maxSetbacks = 8

	setbackPause = 100 * time.Millisecond
)

// errNotAsKnown ends a round whose write-back found another revision than it expected.
var errNotAsKnown = errors.New("the server keeps finding the file changed")

// extent is adjacent bytes of a file.
type extent struct {
	offset uint64
	length int
}

// round is one attempt to send a file's dirty data.
type round struct {
	stable  bool
	written remote.Delayed // what all its write-backs say, besides their data

	verifiers  map[[8]byte]bool // of the writes that need a commit
	outcomes   []remote.Written
	answeredAt time.Duration // of the latest outcome
	unsent     []extent      // those that have no outcome
	found      *remote.Info  // what a write-back met in place of the known file
	err        error
}

// writeBack sends what is dirty now, and makes it stable. The caller occupies n.
func (c *Cache) writeBack(n *node) error {
	for setbacks := 0; n.dirty; setbacks++ {
		if c.coherent != nil && !c.hasTimeToSave(n) {
			if err := c.reclaim(n); err != nil {
				return err
			}
		}
		r := c.runRound(n, setbacks >= unstableAttempts)
		switch {
		case r.err == nil:
			return nil
		case c.coherent == nil:
			if !errors.Is(r.err, errVerifierChanged) || r.stable {
				return r.err
			}
			continue
		case r.found != nil:
			if err := c.rebase(n, *r.found); err != nil {
				return err
			}
		case c.ctx.Err() != nil, c.mayYetSucceed(r.err), remote.Refused(r.err) && !errors.Is(r.err, remote.ErrLapsed):
			return r.err // whoever waits must hear of a timeout
		}
		switch outlasted := errors.Is(r.err, context.Canceled); { // the right ended before the answer came
		case len(r.outcomes) > 0, outlasted && c.options.Hard:
			setbacks = 0
		case setbacks >= maxSetbacks && outlasted:
			return sunrpc.ErrTimeout
		case setbacks >= maxSetbacks:
			return errors.New(r.err.Error()) // this is no verdict on the data, which is to be rescued
		}
		c.unlocked(func() { time.Sleep(time.Duration(setbacks) * setbackPause) })
	}
	return nil
}

// rebase makes a revision that a write-back has found the one that the delayed writes
// are for, unless someone else's write brought it about.
func (c *Cache) rebase(n *node, found remote.Info) error {
	if c.disturbed(n, found) {
		if !n.hasSameData(found.Attr) {
			return ErrConflict
		}
		if harmless, err := c.replacesOnlyOriginals(n); !harmless {
			return cmp.Or(err, ErrConflict)
		}
	}
	c.takeWrittenBack(n, found, c.newTicket())
	c.forgetContents(n) // the rest of the file, or its mode, may have changed
	return nil
}

// runRound sends the dirty data once. What it does not get onto stable storage is dirty again.
func (c *Cache) runRound(n *node, stable bool) *round {
	blocks, extents := c.takeDirty(n)
	r := &round{stable: stable || len(extents) == 1, verifiers: make(map[[8]byte]bool)}
	n.changes.Begin()
	if c.coherent != nil {
		c.runLeased(n, extents, r)
	} else if c.runPlain(n, slices.Clone(extents), r); r.err != nil {
		r.unsent = extents // none was committed
	}
	for _, e := range r.unsent {
		for part := range c.pieces(e.offset, e.length) {
			b := n.blocks[part.index]
			b.dirty, n.dirty = b.dirty.add(part.span), true
		}
	}
	for _, b := range blocks {
		if b.sent = nil; len(r.outcomes) > 0 {
			b.original = original{}
		}
		c.account(b)
	}
	c.trimData()
	return r
}

func (c *Cache) runPlain(n *node, extents []extent, r *round) {
	ctx, t := remote.WithUser(c.ctx, n.writer), c.newTicket()
	c.send(ctx, n, extents, r)
	if r.err == nil && len(r.verifiers) > 0 {
		c.unlocked(func() { r.err = c.commit(ctx, n.handle, r.verifiers) })
	}
	c.adopt(n, combine(r.outcomes), t)
	c.endChange(n, r.err)
}

func (c *Cache) runLeased(n *node, extents []extent, r *round) {
	ctx, done := c.whileSaveable(n)
	defer done()
	t, shown := c.newTicket(), n.view(n.attr).Changed
	r.written = remote.Delayed{Modified: n.writtenAt, Revision: n.revision, Size: n.attr.Size}
	end := n.writtenEnd
	c.send(ctx, n, extents, r)
	// The server takes a write-back only while the file is ours alone.
	if outcome := combine(r.outcomes); outcome.Attr != nil {
		c.takeWrittenBack(n, outcome, t)
		c.noteOwnChange(outcome, t)
		n.exclusive.From = r.answeredAt // the round may have ended long after that
		if n.opens > n.writers {
			n.steady = steadyTime{actual: outcome.Attr.Changed, shown: shown}
		}
	}
	c.endChange(n, nil)
	if r.err == nil {
		n.doubt = filestate.Doubt{}
		return
	}
	// Even a call that was refused may be the second copy of one that was carried out.
	n.doubt.Sent(r.written.Modified, end)
	if !errors.Is(r.err, errNotAsKnown) && (!remote.Refused(r.err) || errors.Is(r.err, remote.ErrLapsed)) {
		n.right.Lost()
	}
}

// takeWrittenBack takes in attributes that say nothing of our other changes to n.
func (c *Cache) takeWrittenBack(n *node, info remote.Info, t ticket) {
	outdated := n.changes.State() == filestate.Outdated || n.changes.UnderWay() > 1
	if c.take(n, info, t); outdated {
		n.changes.Outdate()
	}
}
