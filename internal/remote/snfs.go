package remote

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// maxRepeats is how often a call is made again because its answer was out of date,
// or because the client was fenced.
const maxRepeats = 4

// driverSNFS is version 2 with opens.
type driverSNFS struct {
	driverV2
	recalls
	session *session
}

var _ Coherent = (*driverSNFS)(nil)

func prepareSNFS(mux *sunrpc.Mux, options Options) opener {
	d := &driverSNFS{session: newSession(options.Clock)}
	d.answered = func(file Handle, r *recall) { d.session.answered(file, modeOf(r.stillOpen), r.invalidate) }
	snfs.Callback.Handle(mux, d.serveCallback)
	return func(ctx context.Context, l *link, root Handle) (Driver, error) {
		d.driverV2 = driverV2{link: l, via: callerSNFS{d}, maxData: min(snfs.MaxData, l.largestTransfer()), info: infoSNFS}
		if err := l.findExtension(ctx); err != nil {
			return nil, err
		}
		if err := d.session.start(ctx, l, root); err != nil {
			return nil, err
		}
		return d, nil
	}
}

func (d *driverSNFS) serveCallback(req *sunrpc.Request, args *snfs.CallbackArgs, result *snfs.CallbackResult) error {
	r := d.begin(Handle(args.File[:]), args.Invalidate)
	if r == nil {
		return sunrpc.ErrNoReply
	}
	var answered bool
	if err := req.Wait(func() { answered = d.await(req.Context(), r) }); err != nil || !answered {
		return sunrpc.ErrNoReply // the server asks again
	}
	result.StillOpen = modeOf(r.stillOpen)
	return nil
}

func modeOf(rights Rights) (mode snfs.Mode) {
	if rights&MayRead != 0 {
		mode |= snfs.Reading
	}
	if rights&MayWrite != 0 {
		mode |= snfs.Writing
	}
	return mode
}

func infoSNFS(a *nfsv2.Attr) Info {
	info := infoV2(a)
	if info.Attr != nil {
		info.Revision = uint64(max(info.Attr.Changed.UnixMicro(), 1))
	}
	return info
}

// callerSNFS makes the calls of version 2, and deals with the statuses that SNFS adds to them.
type callerSNFS struct{ d *driverSNFS }

// RoundTrip implements [sunrpc.Caller].
func (c callerSNFS) RoundTrip(ctx context.Context, procedure *sunrpc.Procedure, args xdr.Marshaler) (reply sunrpc.Reply, err error) {
	for repeats := 0; ; repeats++ {
		err = c.d.patiently(ctx, func() (err error) {
			if reply, err = c.d.RoundTrip(ctx, procedure, args); err == nil && hasStatus(reply, snfs.ErrTryLater) {
				reply.Release()
				return vfs.ErrBusy
			}
			return err
		})
		if err != nil {
			return sunrpc.Reply{}, err
		}
		if !hasStatus(reply, snfs.ErrExpired) || repeats == maxRepeats {
			return reply, nil
		}
		var file nfsv2.Handle
		switch args := args.(type) {
		case *nfsv2.ReadArgs:
			file = args.File
		case *nfsv2.WriteArgs:
			file = args.File
		case *nfsv2.SetAttrArgs:
			file = args.File
		default:
			return reply, nil
		}
		reply.Release()
		if err := c.d.liftFence(ctx, file); err != nil {
			return sunrpc.Reply{}, err
		}
	}
}

func hasStatus(reply sunrpc.Reply, status nfsv2.Status) bool {
	return len(reply.Body) >= 4 && nfsv2.Status(binary.BigEndian.Uint32(reply.Body)) == status
}

// patiently is whileBusy, and has the session looked into if the server is slow or
// busy: it may have restarted, and be waiting for us.
func (d *driverSNFS) patiently(ctx context.Context, call func() error) error {
	defer d.session.watchCall()()
	return d.whileBusy(ctx, func() error {
		err := call()
		if errors.Is(err, vfs.ErrBusy) || errors.Is(err, snfs.ErrExpired) {
			d.session.doubt()
		}
		return err
	})
}

// liftFence closes no use of the file, so it cannot undo an OPEN that crosses it.
func (d *driverSNFS) liftFence(ctx context.Context, file nfsv2.Handle) error {
	d.session.doubt()
	return d.sendClose(ctx, &snfs.CloseArgs{File: file, Sequence: d.session.nextSequence()})
}

func (d *driverSNFS) sendClose(ctx context.Context, args *snfs.CloseArgs) error {
	return d.patiently(ctx, func() error {
		_, err := callV2(ctx, d.link, snfs.Close, args)
		return err
	})
}

func (d *driverSNFS) Traits() Traits {
	traits := d.driverV2.Traits()
	traits.Protocol, traits.GuardedCreate, traits.TimeUnit = SNFS, true, time.Microsecond
	return d.withExtension(traits)
}

func (d *driverSNFS) Access(ctx context.Context, file Handle, kind vfs.Type, want Rights) (Rights, Info, error) {
	if d.extended() {
		return d.accessExtended(ctx, file, want)
	}
	return d.driverV2.Access(ctx, file, kind, want)
}

func (d *driverSNFS) Renews() bool { return false }

func (d *driverSNFS) Close() error {
	d.session.stop()
	d.sayGoodbye(d.session.root)
	return d.link.Close()
}

func (d *driverSNFS) Acquire(ctx context.Context, file Handle, want Want) (info Info, err error) {
	args := snfs.OpenArgs{File: handleV2(file), Mode: snfs.Writing, WriteBackOnly: want == WantWriteBack}
	if want == WantRead {
		args.Mode = snfs.Reading
	}
	if args.WriteBackOnly {
		ctx = sunrpc.Urgent(ctx)
	}
	for repeats, outOfDate := 0, true; outOfDate && repeats <= maxRepeats; repeats++ {
		earlier := info
		open := func() (err error) {
			info, outOfDate, err = d.sendOpen(ctx, file, args)
			return err
		}
		if want == WantRenewal {
			err = open()
		} else {
			err = d.patiently(ctx, open)
		}
		if err != nil {
			return Info{}, err
		}
		// The version that a repeated OPEN replaced is one that only we have seen.
		if was := earlier.Grant; was != nil && was.Previous != 0 && info.Grant.Previous == earlier.Revision {
			info.Grant.Previous = was.Previous
		}
		info.Grant.Inconsistent = info.Grant.Inconsistent || earlier.Grant != nil && earlier.Grant.Inconsistent
	}
	return info, nil
}

// sendOpen also reports whether events overtook the answer, so that asking again may give a better one.
func (d *driverSNFS) sendOpen(ctx context.Context, file Handle, args snfs.OpenArgs) (info Info, outOfDate bool, err error) {
	attempt, err := d.session.beginOpen(ctx, file, args.Mode)
	if err != nil {
		return Info{}, false, err
	}
	args.Sequence = attempt.sequence
	open := snfs.Open
	if d.extended() && args.Mode == snfs.Writing {
		open = extension.Open
	}
	result, err := callV2(ctx, d.link, open, &args)
	if err == nil {
		info, err = needAttr(infoSNFS(&result.Attr))
	}
	if err != nil {
		d.session.abandonOpen(attempt, !Refused(err))
		return Info{}, false, err
	}
	term, outOfDate := d.session.endOpen(attempt, result)
	info.Grant = &Grant{
		Term: term, Write: term != nil && args.Mode == snfs.Writing && info.Attr.Type == vfs.Regular, Inconsistent: result.Inconsistent,
	}
	// If the attributes are newer than the version, the contents may be too.
	if args.Mode == snfs.Writing && !args.WriteBackOnly && result.Version == info.Revision {
		info.Grant.Previous = result.PreviousVersion
	}
	return info, outOfDate, nil
}

func (d *driverSNFS) Release(ctx context.Context, file Handle, stillOpen Rights) error {
	closed, sequence := d.session.release(file, modeOf(stillOpen))
	if closed == 0 {
		return nil
	}
	err := d.sendClose(ctx, &snfs.CloseArgs{File: handleV2(file), Mode: closed, Clean: true, Sequence: sequence})
	if errors.Is(err, vfs.ErrStale) {
		return nil // a file that is gone is not open
	}
	return err
}

func (d *driverSNFS) WriteBack(ctx context.Context, file Handle, w Delayed) (written Written, err error) {
	if w.Offset > v2conv.MaxSize-uint64(len(w.Data)) {
		return Written{}, errTooLargeV2
	}
	// Every attempt has the one sequence number, so that a later OPEN shuts them all out.
	sequence := d.session.nextSequence()
	err = d.patiently(ctx, func() (err error) {
		if d.extended() {
			args := writeBackArgs(file, w)
			args.Session, args.Sequence = true, sequence
			if written, err = d.writeBackExtended(ctx, args, 0); err == nil {
				cutToV2(written.Attr)
			}
			return err
		}
		args := snfs.WriteBackArgs{File: handleV2(file), Offset: uint32(w.Offset), Sequence: sequence, Data: w.Data}
		result, err := callV2(sunrpc.Urgent(ctx), d.link, snfs.WriteBack, &args)
		if err == nil {
			written = Written{Count: len(w.Data), Stable: true, Info: infoSNFS(&result.Attr)}
		}
		return err
	})
	return written, lapsed(err)
}

// cutToV2 makes attributes agree with those that the session's other calls return.
func cutToV2(attr *vfs.Attr) {
	attr.Size = min(attr.Size, v2conv.MaxSize)
	for _, t := range []*time.Time{&attr.Accessed, &attr.Modified, &attr.Changed} {
		*t = t.Truncate(time.Microsecond)
	}
}
