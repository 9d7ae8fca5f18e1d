package remote

import (
	"context"
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// ServerStatus is what a Spritely server says of itself.
type ServerStatus struct {
	Now  time.Time     // on the clock that stamps its files
	Tick time.Duration // by which a stamp may lag that clock

	// The server read its clock between these times, which are on this machine's.
	Asked, Answered time.Time

	// MapsUsers says that a new file may not show its maker as its owner.
	MapsUsers bool
}

// Status implements [Driver].
func (l *link) Status(ctx context.Context) (ServerStatus, error) {
	asked := time.Now()
	result, err := l.askStatus(ctx)
	if err != nil {
		return ServerStatus{}, err
	}
	return ServerStatus{
		Now: timeNQ(result.Now), Tick: min(time.Duration(result.Tick), time.Second), MapsUsers: result.MapsUsers,
		Asked: asked, Answered: time.Now(),
	}, nil
}

func (l *link) askStatus(ctx context.Context) (*extension.StatusResult, error) {
	if l.lacksExtension.Load() {
		return nil, vfs.ErrUnsupported
	}
	result, err := callV2(sunrpc.Urgent(ctx), l.client, extension.Status, new(handleV2(l.root)))
	if _, refused := errors.AsType[*sunrpc.AcceptError](err); refused {
		l.lacksExtension.Store(true)
		return nil, vfs.ErrUnsupported
	}
	return result, err
}

// findExtension decides, as a mount begins, whether its calls use the extension program.
func (l *link) findExtension(ctx context.Context) error {
	status, err := l.Status(ctx)
	if err == nil {
		l.firstStatus = &status
	} else if !Refused(err) {
		return err
	}
	return nil
}

func (l *link) extended() bool { return l.firstStatus != nil }

// withExtension completes the traits of a coherent driver.
func (l *link) withExtension(traits Traits) Traits {
	if traits.Guarded = l.extended(); traits.Guarded {
		traits.Status = *l.firstStatus
	}
	return traits
}

// trueCause returns the error that a failure's status stands in for, or nil if it is
// the true one. Version 2 has no status for some errors of the host.
func (l *link) trueCause(ctx context.Context, procedure *sunrpc.Procedure, reply sunrpc.Reply) error {
	// A lookup that is denied is common, and means just that.
	suspect := hasStatus(reply, nfsv2.ErrPerm) || hasStatus(reply, nfsv2.ErrAccess) && procedure.Timer != sunrpc.TimerLookup
	if !suspect || !l.extended() || procedure.Program == extension.Program {
		return nil
	}
	_, err := callV2(ctx, l, extension.Explain, &extension.ExplainArgs{File: handleV2(l.root), XID: reply.XID})
	if cause := v2conv.Disguised(err); cause != 0 {
		return cause
	}
	return nil
}

// accessExtended is Access in one call, whatever the object and the rights.
func (l *link) accessExtended(ctx context.Context, file Handle, want Rights) (granted Rights, _ Info, err error) {
	err = l.whileBusy(ctx, func() error {
		result, err := callV2(ctx, l, extension.Access, new(handleV2(file)))
		if err == nil {
			granted = Rights(result.Rights) & want
		}
		return err
	})
	return granted, Info{}, err
}

func writeBackArgs(file Handle, w Delayed) *extension.WriteBackArgs {
	args := &extension.WriteBackArgs{File: handleV2(file), Revision: w.Revision, Size: w.Size, Offset: w.Offset, Data: w.Data}
	args.Modified.Seconds, args.Modified.Nanoseconds = v2conv.SplitTime(w.Modified)
	return args
}

// writeBackExtended makes one call, which was first sent at that time.
func (l *link) writeBackExtended(ctx context.Context, args *extension.WriteBackArgs, sent time.Duration) (Written, error) {
	result, err := callV2(sunrpc.Urgent(ctx), l, extension.WriteBack, args)
	if err != nil {
		return Written{}, err
	}
	var lease nqnfs.Lease
	if !args.Session {
		lease = nqnfs.Lease{Type: nqnfs.LeaseWrite, Cachable: true, Duration: result.Duration}
	}
	written := Written{Stable: true, Changed: result.Changed, Follows: result.Before}
	if !written.Changed {
		written.Count = len(args.Data)
	}
	written.Info, err = needAttr(infoNQ(&result.Attr, lease, sent))
	return written, err
}
