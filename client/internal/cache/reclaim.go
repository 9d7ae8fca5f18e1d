package cache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/rescue"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// maxLapses is how often one write-back may lose its right and regain it.
	maxLapses = 32

	// saveMargin is how much of a lease must be left to begin a write-back.
	saveMargin = 2 * time.Second

	// The attempts outlast the longest SNFS session: a server that has given up on a
	// callback grants nothing until that has run out.
	reclaimAttempts   = 100
	firstReclaimPause = 50 * time.Millisecond
	lastReclaimPause  = time.Second
)

// ErrConflict means that delayed writes were not sent, because the file had changed meanwhile.
var ErrConflict = errors.New("the file was changed by someone else while this client was cut off")

// doubt is what it takes to tell our own unanswered changes from other people's.
type doubt struct {
	inDoubt        bool          // a change of ours may have been made without our hearing of it
	stampedAt      time.Duration // when the present change time was first seen
	exclusiveUntil time.Duration // nobody else could change the file before then
}

// madeByUs reports whether the latest change must have come while the file was ours
// alone. The server's clock read at least the old change time at stampedAt.
func (n *node) madeByUs(attr *vfs.Attr) bool {
	const drift = 20 // one part in this, which is more than the server allows our clock
	window := n.exclusiveUntil - n.stampedAt
	since := attr.Changed.Sub(n.attr.Changed)
	return (n.inDoubt || n.touched) && since >= 0 && since <= window-window/drift
}

// hasTimeToSave reports whether a write-back can begin under the present right. One that
// the end of a lease cut short would be in doubt, and too late for madeByUs to settle.
func (c *Cache) hasTimeToSave(n *node) bool {
	return c.stands(n.saveTerm) && (!c.coherent.Renews() || n.saveTerm.End()-c.now() >= saveMargin)
}

// whileSaveable returns a context that ends with the right to write n back. What is
// sent later could land on newer data, if the server has restarted and forgotten.
func (c *Cache) whileSaveable(n *node) (ctx context.Context, done context.CancelFunc) {
	ctx, cancel := context.WithCancel(c.ctx)
	check := func() (left time.Duration) {
		if left = n.saveTerm.End() - c.now(); left <= 0 {
			cancel()
			return 0
		}
		n.exclusiveUntil = n.saveTerm.End()
		return min(left, tick) // the clock may leap, as after a suspend
	}
	first := check()
	go func() {
		for wait := first; ; {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return
			}
			c.mu.Lock()
			if ctx.Err() == nil {
				wait = check()
			}
			c.mu.Unlock()
		}
	}()
	return ctx, cancel
}

// reclaim regains the right to write n back, provided that nobody has changed it.
// The caller occupies n.
func (c *Cache) reclaim(n *node) error {
	n.endTerms()
	pause := firstReclaimPause
	for range reclaimAttempts {
		var info remote.Info
		var err error
		n.acquired = true
		t := c.ask(func() { info, err = c.coherent.Acquire(c.ctx, n.handle, remote.WantWriteBack) })
		switch {
		case err != nil:
			return err
		case info.Revision != n.revision && !n.madeByUs(info.Attr):
			return ErrConflict
		case c.stands(info.Grant.Term):
			c.take(n, info, t)
			n.saveTerm, n.inDoubt = info.Grant.Term, false
			return nil
		}
		c.unlocked(func() {
			select {
			case <-time.After(pause):
			case <-c.ctx.Done(): // the next call fails
			}
		})
		pause = min(2*pause, lastReclaimPause)
	}
	return errors.New("the server will not let the file be written back")
}

// rescue saves n's unsent data locally, and returns the cause with where it went.
func (c *Cache) rescue(n *node, cause error) error {
	n.endTerms() // so that nothing is added meanwhile
	file := rescue.File{Name: n.label, Size: n.view(n.attr).Size, Cause: cause.Error()}
	_, extents := c.takeDirty(n)
	for _, e := range extents {
		data := make([]byte, e.length)
		c.gather(n, e.offset, data)
		file.Pieces = append(file.Pieces, rescue.Piece{Offset: e.offset, Data: data})
	}
	var path string
	var err error
	c.unlocked(func() { path, err = c.options.Rescue(file) })
	if err != nil {
		c.options.Logger.Error("cannot write a file back, nor save its data", "name", n.label, "cause", cause, "error", err)
		return fmt.Errorf("%w; the unwritten data is lost: %s", cause, err.Error())
	}
	c.options.Logger.Error("cannot write a file back, so its data is rescued", "name", n.label, "cause", cause, "saved_in", path)
	return fmt.Errorf("%w; the unwritten data of %q is saved in %s", cause, n.label, path)
}
