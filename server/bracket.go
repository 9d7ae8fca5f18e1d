package server

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// A blocked call looks again this often even if nothing wakes it, which keeps
	// its file from being leased anew.
	blockedRetry = time.Second

	recoveryRetry = 100 * time.Millisecond
)

// errExpired refuses a caller that relies on a hold that it has lost.
var errExpired = errors.New("the lease or open has expired")

// blockedError ends an attempt at an operation that must wait for recalls. It comes
// before the operation has any effect, so the operation can start again.
type blockedError []awaitedRecall

type awaitedRecall struct {
	file     arbiter.File
	released <-chan struct{} // closed when a recall on the file ends
}

func (blockedError) Error() string { return "waiting for a recall" }

// recallsIn returns what err says to wait for, which is nothing for any other error.
func recallsIn(err error) blockedError {
	recalls, _ := errors.AsType[blockedError](err)
	return recalls
}

// orNil returns nil if there is nothing to wait for.
func (b blockedError) orNil() error {
	if len(b) == 0 {
		return nil
	}
	return b
}

// holding is a call's dealings with the arbiter.
type holding struct {
	holder   *arbiter.Client // nil if the caller can hold nothing
	actsFor  *sunrpc.Program // the protocol that an extension call belongs with
	sequence uint32
	opening  bool // the call is an SNFS OPEN
	appends  bool // the size in the reply tells the caller where its data went

	brackets []*object
}

// strict reports whether the caller keeps the rules that package nqnfs describes
// under StrictPrefix, as our own client does.
func (c *call) strict() bool {
	return c.req.Sys != nil && strings.HasPrefix(c.req.Sys.Machine, nqnfs.StrictPrefix)
}

func (c *call) clientID(kind arbiter.Kind) arbiter.ClientID {
	id := arbiter.ClientID{Kind: kind, Addr: c.req.Remote.Addr()}
	if sys := c.req.Sys; sys != nil {
		id.Stamp, id.Machine = sys.Stamp, sys.Machine
	}
	return id
}

// identify finds out which holder the caller is. The caller holds the mutex.
func (c *call) identify(a *arbiter.Arbiter, now arbiter.Time) {
	switch cmp.Or(c.actsFor, c.req.Procedure.Program) {
	case nqnfs.Program:
		c.holder, c.sequence = a.Join(now, c.clientID(arbiter.Leases)), c.req.XID
	case snfs.Program:
		c.holder = a.Join(now, c.clientID(arbiter.Opens))
		c.server.coherence.hadSessions.Store(true)
	case nfsv2.Program:
		c.holder = a.Find(now, c.clientID(arbiter.Opens))
	}
	if c.holder != nil {
		c.holder.Ordered = c.holder.ID.Kind == arbiter.Opens || c.strict()
		contactOf(c.holder).peer = c.req.Peer()
		c.server.coherence.noteRevisionSent(now)
	}
}

// asHolder runs an event that concerns the caller, which the export list has admitted.
func (c *call) asHolder(event func(a *arbiter.Arbiter, now arbiter.Time)) {
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		if c.holder == nil || !a.Alive(now, c.holder) {
			c.identify(a, now)
		}
		event(a, now)
	})
}

// bracket tells the arbiter that the call is using o, until the call is released.
// With read set, it also clears o for reading.
func (c *call) bracket(o *object, read bool) (err error) {
	if c.req.Procedure.Program.Number == mount.ProgramNumber {
		return nil // it yields handles, which no client caches against
	}
	c.asHolder(func(a *arbiter.Arbiter, now arbiter.Time) {
		o.op = arbiter.Op{File: o.key().file(), Client: c.holder, Sequence: c.sequence, Opening: c.opening}
		a.Enter(&o.op)
		c.brackets = append(c.brackets, o)
		if read {
			err = c.clearLocked(a, now, o, arbiter.ToRead).orNil()
		}
	})
	return err
}

// clear recalls what conflicts with the call's use of the objects, and returns a
// blockedError if anything does.
func (c *call) clear(need arbiter.Need, objects ...*object) error {
	var blocked blockedError
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		for _, o := range objects {
			if o != nil { // all recalls go out at once
				blocked = append(blocked, c.clearLocked(a, now, o, need)...)
			}
		}
	})
	return blocked.orNil()
}

// clearNew clears an object that the call has just made. It is too late to start
// again, so whoever found the object in that instant is recalled but not waited for.
func (c *call) clearNew(o *object) { _ = c.clear(arbiter.ToChange, o) }

// isHeld reports whether any client may be caching o.
func (c *call) isHeld(o *object) (held bool) {
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) { held = a.Held(now, o.op.File) })
	return held
}

func (c *call) clearLocked(a *arbiter.Arbiter, now arbiter.Time, o *object, need arbiter.Need) blockedError {
	k := c.server.coherence
	if need == arbiter.ToChange && !a.Changing(o.op.File) && slices.Contains(c.locked, o.key()) {
		k.noteRevision(a, now, o.key(), revisionOf(&o.attr)) // or our change would hide one that the host has just made
	}
	decision := a.Clear(now, &o.op, need)
	if decision.Blocked {
		k.deliver(decision.Recalls)
		return blockedError{{o.op.File, k.releaseOf(o.op.File)}}
	}
	if need == arbiter.ToChange && o.revisionBefore == 0 {
		o.revisionBefore, o.changeBegan = revisionOf(&o.attr), time.Now()
		k.changeEdges.Add(1)
	}
	return nil
}

// leave ends the call's brackets.
func (c *call) leave() {
	if len(c.brackets) == 0 {
		return
	}
	k := c.server.coherence
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, o := range c.brackets {
		if o.revisionBefore != 0 {
			k.changeEdges.Add(1)
		}
		k.arbiter.Leave(&o.op)
	}
	c.brackets = c.brackets[:0]
}

// relinked follows a change to the links of objects, which is all that changed in them.
// They may be gone, and the call has succeeded whatever happens here.
func (c *call) relinked(objects ...*object) {
	k := c.server.coherence
	for _, o := range objects {
		if o == nil || !k.revisionsMatter() && !k.watches.has(o.key()) {
			continue
		}
		if o.refresh() != nil || o.attr.Links == 0 {
			k.watches.advance(o.key(), goneRevision)
			continue
		}
		k.watches.advance(o.key(), revisionOf(&o.attr))
		_ = c.advanceRevision(o)
	}
}

// perform runs an operation, as often as it takes to get past recalls. Between
// attempts the call holds no lock, no bracket and no worker.
func (c *call) perform(attempt func() error) error {
	k := c.server.coherence
	var waited time.Duration
	defer func() {
		if waited > 0 {
			k.with(func(*arbiter.Arbiter, arbiter.Time) { k.stats.Waits++; k.stats.WaitTime += waited })
		}
	}()
	for {
		var recalls blockedError
		if waits, err := c.waitsForRecovery(); err != nil {
			return err
		} else if !waits {
			err := c.run(attempt)
			if recalls = recallsIn(err); recalls == nil {
				return err
			}
			if waited >= blockedRetry {
				c.noteWait(recalls, waited)
			}
		}
		start := time.Now()
		err := c.req.Wait(func() {
			if recalls == nil {
				k.pause(recoveryRetry, nil)
			}
			for _, recall := range recalls {
				k.pause(blockedRetry-time.Since(start), recall.released)
			}
		})
		waited += max(time.Since(start), 1)
		switch {
		case errors.Is(err, sunrpc.ErrOverloaded):
			return vfs.ErrBusy
		case err != nil || k.ctx.Err() != nil:
			return sunrpc.ErrNoReply
		}
	}
}

// waitsForRecovery reports whether a call must wait for the end of recovery, or
// returns vfs.ErrBusy if its protocol can tell the client to come back.
func (c *call) waitsForRecovery() (bool, error) {
	if !c.server.coherence.recovering() {
		return false, nil
	}
	switch p := c.req.Procedure; {
	case p.Program.Number == mount.ProgramNumber,
		p == nfsv2.StatFS.Procedure, p == nfsv3.FSInfo.Procedure, p == nqnfs.StatFS.Procedure && c.strict(): // all part of mounting
		return false, nil
	case p == nqnfs.Write.Procedure, p == nqnfs.Vacated.Procedure: // see admitWrite
		return false, nil
	case p.Program == nqnfs.Program, p == snfs.Open.Procedure, p == extension.Open.Procedure:
		return false, vfs.ErrBusy
	case p.Program == snfs.Program, p.Program == extension.Program:
		return false, nil
	}
	return true, nil
}
