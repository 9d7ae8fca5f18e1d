package cache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/filestate"
	"github.com/spritely-nfs/spritely/client/internal/rescue"
	"github.com/spritely-nfs/spritely/internal/remote"
)

const (
	// saveMargin is how much of a lease must be left to begin a write-back.
	saveMargin = 2 * time.Second

	// The attempts outlast the longest SNFS session: a server that has given up on a
	// callback grants nothing until that has run out.
	reclaimAttempts   = 100
	firstReclaimPause = 50 * time.Millisecond
	lastReclaimPause  = time.Second
)

// ErrConflict means that delayed writes were not sent, because the file had changed meanwhile.
var ErrConflict = errors.New("the file was changed by someone else before this client's writes reached it")

// disturbed reports whether an answer shows that someone else has written to a file that
// has delayed writes, as the server's host can at any time. The answer must then not be
// taken in, so that the write-back is refused.
func (c *Cache) disturbed(n *node, info remote.Info) bool {
	if !c.traits.Guarded || !n.hasUnsaved() || info.Revision == n.revision {
		return false
	}
	if n.changes.State() == filestate.Outdated {
		n.doubt.Touched()
	}
	return info.Attr == nil || !n.doubt.Explains(n.attr, info.Attr, c.firstUnsaved(n))
}

// changedInLapse is disturbed for a server that does not guard write-backs.
func (n *node) changedInLapse(info remote.Info) bool {
	ours := n.doubt.Any() || n.changes.State() == filestate.Outdated
	return info.Revision != n.revision && (!ours || !n.exclusive.Covers(n.attr, info.Attr))
}

// hasTimeToSave reports whether a write-back can begin under the present right. One that
// the end of a lease cut short would have to be sent again.
func (c *Cache) hasTimeToSave(n *node) bool {
	left := n.right.SendUntil() - c.now()
	return left > 0 && (!c.coherent.Renews() || left >= saveMargin)
}

func (c *Cache) noteExtension(n *node, grant *remote.Grant) {
	if grant != nil {
		n.right.Extended(grant.Term)
		n.exclusive.Until = max(n.exclusive.Until, n.right.SendUntil())
	}
}

// whileSaveable returns a context that ends with the right to write n back. What is
// sent later could land on newer data, if the server has restarted and forgotten.
func (c *Cache) whileSaveable(n *node) (ctx context.Context, done context.CancelFunc) {
	ctx, cancel := context.WithCancel(remote.WithUser(c.ctx, n.writer))
	check := func() (left time.Duration) {
		if left = n.right.SendUntil() - c.now(); left <= 0 {
			cancel()
			return 0
		}
		n.exclusive.Until = n.right.SendUntil()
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
// A server that guards write-backs sees to that itself. The caller occupies n.
func (c *Cache) reclaim(n *node) error {
	n.right.Lost()
	ctx, pause := remote.WithUser(c.ctx, n.writer), firstReclaimPause
	for refusals := 0; refusals < reclaimAttempts; {
		var info remote.Info
		var err error
		n.acquired = true
		t := c.ask(func() { info, err = c.coherent.Acquire(ctx, n.handle, remote.WantWriteBack) })
		switch {
		case err != nil:
			return err
		case !c.traits.Guarded && n.changedInLapse(info):
			return ErrConflict
		case info.Grant.Term == nil:
			refusals++
		case c.now() < info.Grant.Term.End(): // on a slow link it may have run out on its way
			if n.right.Reclaimed(info.Grant.Term); !c.traits.Guarded {
				c.take(n, info, t)
				n.doubt = filestate.Doubt{}
			}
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
	n.right.Lost() // so that nothing is added meanwhile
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
