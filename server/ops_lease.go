package server

import (
	"log/slog"
	"os"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
)

// mayHoldForWriting reports whether the caller may delay writes to o.
func (c *call) mayHoldForWriting(o *object) bool {
	return o.attr.Type == vfs.Regular && o.writable() && (c.rights(o)&mayWrite != 0 || c.owns(o))
}

// keepsTimes reports whether a write-back could give o the time of its writes. Without
// privilege, the server can name a time only for its own files.
func keepsTimes(o *object) bool {
	return !o.export.traits.FixedOwner || int64(o.attr.UID) == int64(serverUID)
}

var serverUID = os.Geteuid()

// hold answers a request for a lease or an open. An operation that has a request
// riding on it calls hold last, and may be blocked only if it changed nothing.
//
// Whoever may not write to a file cannot take it from others by asking to.
func (c *call) hold(o *object, request arbiter.Request) (g arbiter.Grant, err error) {
	k := c.server.coherence
	g.Term = min(request.Term, k.config.MaxTerm)
	need := arbiter.ToRead
	request.User = o.who.uid
	switch kind := o.attr.Type; {
	case o.export.traits.Shared: // another server's clients could not have it recalled
		k.with(func(*arbiter.Arbiter, arbiter.Time) { k.stats.Uncached++ })
		return g, nil
	case kind == vfs.Directory || kind == vfs.Symlink:
		request.Mode, request.WriteBack = arbiter.Reading, false
	case kind != vfs.Regular, request.Mode&arbiter.Writing != 0 && !request.Continues && !c.mayHoldForWriting(o):
		return g, c.clear(need, o)
	case request.Mode&arbiter.Writing != 0 && !request.WriteBack && !keepsTimes(o):
		return g, c.clear(need, o)
	case request.Mode&arbiter.Writing != 0:
		need = arbiter.ToExclude
	}
	if o.revisionBefore == 0 {
		if err := c.clear(need, o); err != nil {
			return g, err
		}
	}
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		g = a.Grant(now, &o.op, request)
		if c.holder != nil {
			contactOf(c.holder).signers[o.export.id] = o.export.signer
		}
		switch {
		case !g.Caching:
			k.stats.Uncached++
		case c.holder.ID.Kind == arbiter.Leases:
			k.stats.Leases++
		default:
			k.stats.Opens++
		}
	})
	if g.Caching {
		k.watches.add(o)
		g.Caching = c.holder.ID.Kind == arbiter.Opens || c.promise(g.Term) // an open rests on its session: see renew
	}
	return g, nil
}

func (c *call) promise(term time.Duration) bool {
	kept := c.server.coherence.promise(c.holder, term)
	if !kept {
		c.server.notice(slog.LevelError, c.req.Remote.Addr(), "cannot write to the state directory, so clients are told not to cache")
	}
	return kept
}

// renew extends the caller's SNFS session. A term of zero means that it may not cache.
func (c *call) renew(e *export) (session uint64, term time.Duration) {
	if e.traits.Shared {
		return 0, 0
	}
	c.asHolder(func(a *arbiter.Arbiter, now arbiter.Time) { term = a.Renew(now, c.holder) })
	if term == 0 || !c.promise(term) {
		return 0, 0
	}
	return c.holder.Session, term
}

// bumpVersion gives a file that is being opened for writing a new revision.
// The caller has it open to change, and has been given a hold.
func (c *call) bumpVersion(o *object) error {
	if o.export.traits.Shared {
		return nil
	}
	if err := c.clear(arbiter.ToChange, o); err != nil {
		return err
	}
	// Without a new revision the old one serves: every write makes one anyway.
	if c.touch(o, false) == nil {
		_ = c.advanceRevision(o)
	}
	return nil
}

// admitWrite decides whether a write of a lease protocol may go ahead. A write-back
// needs the hold that it was delayed under. In recovery other writes wait, except
// those of clients that cannot mark their write-backs.
func (c *call) admitWrite(o *object, writeBack bool) (err error) {
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		switch {
		case writeBack && a.MayWriteBack(now, &o.op):
			c.server.coherence.writeBacks.Add(1)
		case writeBack && !a.Awaits(now, c.clientID(arbiter.Opens)):
			err = errExpired
		case writeBack, a.Recovering(now) && (c.strict() || !a.AwaitsWriteBacks(now)):
			err = vfs.ErrBusy
		}
	})
	return err
}

// unfenced refuses an SNFS client that fell silent while it was caching o, until it opens o again.
func (c *call) unfenced(o *object) (err error) {
	if k := c.server.coherence; k.hadSessions.Load() && c.req.Procedure.Program == nfsv2.Program {
		k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
			if a.Fenced(now, o.op.File, c.clientID(arbiter.Opens)) {
				err = errExpired
			}
		})
	}
	return err
}

// goodbye ends all that the caller holds, under either protocol.
func (c *call) goodbye() {
	k := c.server.coherence
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		a.Goodbye(now, c.clientID(arbiter.Leases))
		a.Goodbye(now, c.clientID(arbiter.Opens))
		for file := range k.releases {
			k.wake(file)
		}
	})
	k.tidyPromises(false)
}
