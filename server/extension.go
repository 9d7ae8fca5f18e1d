package server

import (
	"cmp"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/vfs"
)

// defaultCacheAge is that of [sunrpc.Limits].
const defaultCacheAge = 3 * time.Minute

func (s *Server) handleExtension() {
	extension.Null.Handle(s.rpc.Mux, doNothing)
	route(s, extension.Status, (*call).statusExtension, failExtension)
	route(s, extension.Open, (*call).openExtension, failExtension)
	route(s, extension.WriteBack, (*call).writeBackExtension, failExtension)
	route(s, extension.Access, (*call).accessExtension, failExtension)
	route(s, extension.Explain, (*call).explainExtension, failExtension)
}

func failExtension(c *call, result any, err error) error {
	status := c.statusOrLater(err)
	if known := v2conv.Disguised(err); known != 0 {
		status = v2conv.ExactStatus(known)
	}
	switch r := result.(type) {
	case *extension.StatusResult:
		r.Status = status
	case *snfs.OpenResult:
		r.Status = status
	case *extension.WriteBackResult:
		r.Status = status
	case *extension.AccessResult:
		r.Status = status
	case *nfsv2.StatusResult:
		r.Status = status
	default:
		return err
	}
	return nil
}

func (c *call) statusExtension(file *nfsv2.Handle, result *extension.StatusResult) error {
	ref, err := c.resolve(file[:])
	if err != nil {
		return err
	}
	result.Now, result.Tick = timeNQ(ref.export.clock.now()), uint32(stampTick())
	memory := min(time.Since(c.server.coherence.started), cmp.Or(c.server.config.Limits.CacheAge, defaultCacheAge))
	result.Memory = uint32(min(memory.Milliseconds(), math.MaxUint32))
	result.MapsUsers = ref.rule.AllSquash || ref.export.traits.FixedOwner
	var left time.Duration
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) { left = a.RecoveryLeft(now) })
	if left > 0 {
		result.Wait = extension.ForRecovery
	} else if w := c.server.waits.get(c.callerID()); w.standing() {
		result.Wait, result.Holder, left = extension.ForRecall, w.holder.WithZone("").String(), max(time.Until(w.end), 0)
	}
	result.Seconds = uint32((left + time.Second - 1) / time.Second)
	return nil
}

func (c *call) openExtension(args *snfs.OpenArgs, result *snfs.OpenResult) error {
	c.actsFor = snfs.Program
	return c.openSession(args, result, false)
}

func (c *call) writeBackExtension(args *extension.WriteBackArgs, result *extension.WriteBackResult) error {
	if args.Modified.Nanoseconds >= uint32(time.Second) {
		return vfs.ErrInvalid
	}
	sizeLimit := uint64(maxFileSize)
	if c.actsFor = nqnfs.Program; args.Session {
		c.actsFor, c.sequence, sizeLimit = snfs.Program, args.Sequence, maxSizeV2
	}
	o, err := c.openToChange(args.File[:], vfs.ForWriting)
	if err != nil {
		return err
	}
	result.Before = revisionOf(&o.attr)
	done, err := c.writeBack(o, delayedWrite{
		offset: args.Offset, data: args.Data, revision: args.Revision, size: args.Size,
		modified: time.Unix(int64(args.Modified.Seconds), int64(args.Modified.Nanoseconds)),
	}, sizeLimit)
	if err != nil {
		return err
	}
	result.Changed, result.Attr = !done, c.attrNQ(o)
	if !args.Session {
		var term time.Duration
		term, err = c.extendWriteBack(o)
		result.Duration = uint32(term / time.Second)
	}
	return err
}

func (c *call) accessExtension(file *nfsv2.Handle, result *extension.AccessResult) error {
	o, err := c.openWithoutRecall(*file)
	if err == nil {
		result.Rights = uint32(c.rightsToOpen(o))
	}
	return err
}

// failedCall names a call whose true error version 2 has no status for.
type failedCall struct {
	caller callerID
	xid    uint32
}

// noteCause keeps such an error for EXPLAIN.
func (c *call) noteCause(err error) {
	if known := v2conv.Disguised(err); known != 0 {
		c.server.causes.put(failedCall{c.callerID(), c.req.XID}, known)
	}
}

func (c *call) explainExtension(args *extension.ExplainArgs, _ *nfsv2.StatusResult) error {
	if _, err := c.resolve(args.File[:]); err != nil {
		return err
	}
	if cause := c.server.causes.get(failedCall{c.callerID(), args.XID}); cause != 0 {
		return cause
	}
	return nil
}
