package server

import (
	"math"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// coarsestTick is the longest time in which a file system gives two changes one timestamp.
	coarsestTick = 3 * time.Second

	goneRevision = math.MaxUint64
)

// revisionOf is a file's change time in microseconds. It needs no stored state, so
// after a restart an unchanged file has the revision that it had before.
// advanceRevision sees to it that no two states of a file share one.
func revisionOf(attr *vfs.Attr) uint64 { return uint64(max(attr.Changed.UnixMicro(), 1)) }

func (k *coherence) noteRevisionSent(now arbiter.Time) {
	k.revisionsSent.Store(int64(now + coarsestTick))
}

// revisionsMatter reports whether a client may know a revision that a change made now could repeat.
func (k *coherence) revisionsMatter() bool {
	return time.Since(k.started) < time.Duration(k.revisionsSent.Load())
}

// advanceRevision touches a changed object until its revision differs from the one
// it had before. Where timestamps are fine enough, or no client may cache, it has
// nothing to do.
func (c *call) advanceRevision(o *object) error {
	k := c.server.coherence
	if o.export.traits.Shared || revisionOf(&o.attr) != o.revisionBefore || !k.revisionsMatter() {
		return nil
	}
	// Holders have no use for before-and-after attributes, so their writes can share the wait.
	shares := c.holder != nil && !c.appends
	if shares {
		c.unlock()
	}
	start := time.Now()
	for wait := time.Millisecond; time.Since(start) < coarsestTick; wait += wait / 4 {
		time.Sleep(wait)
		if err := c.touch(o, shares); err != nil || revisionOf(&o.attr) != o.revisionBefore {
			return err
		}
	}
	return nil // the backend keeps no change time
}

// touch moves an object's change time to the present, and nothing else.
func (c *call) touch(o *object, lock bool) error {
	if lock {
		c.lock(o.key())
		defer c.unlock()
	}
	if err := o.refresh(); err != nil || revisionOf(&o.attr) != o.revisionBefore {
		return err
	}
	wroteLast := c.server.coherence.authors.get(o.key())
	wasCurrent := wroteLast.stamp == stampOf(&o.attr)
	if o.node.SetAttr(vfs.Changes{Accessed: &vfs.NewTime{Time: o.attr.Accessed}}) != nil {
		// Only an owner may name a time, but any writer may ask for the present one.
		now := &vfs.NewTime{Now: true}
		if err := o.node.SetAttr(vfs.Changes{Accessed: now, Modified: now}); err != nil {
			return err
		}
	}
	if err := o.refresh(); err != nil {
		return err
	}
	if wasCurrent {
		c.server.coherence.authors.put(o.key(), authorship{wroteLast.author, stampOf(&o.attr)})
	}
	c.server.coherence.watches.advance(o.key(), revisionOf(&o.attr))
	return nil
}
