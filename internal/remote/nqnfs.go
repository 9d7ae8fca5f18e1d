package remote

import (
	"context"
	"errors"
	"math"
	"math/bits"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// vacateTimeout bounds the wait for a connection to send VACATED on. If it is not
// sent, the server asks again or waits for the lease to end.
const vacateTimeout = 5 * time.Second

// driverNQ speaks NQNFS.
type driverNQ struct {
	*link
	recalls
	opened chan struct{} // closed once link is set

	root     Handle
	clock    func() time.Duration
	duration uint32 // of the leases to ask for, in seconds
	strict   bool   // the server knows the rules of nqnfs.StrictPrefix
	maxData  int
}

var _ Coherent = (*driverNQ)(nil)

func prepareNQNFS(mux *sunrpc.Mux, options Options) opener {
	d := &driverNQ{
		opened: make(chan struct{}), clock: options.Clock, maxData: nfsv2.MaxData,
		duration: uint32(min(max(options.LeaseTerm/time.Second, 1), nqnfs.MaxDuration)),
	}
	d.answered = d.vacate
	nqnfs.Evicted.Handle(mux, func(_ *sunrpc.Request, file *nqnfs.Handle, _ *xdr.Void) error {
		select {
		case <-d.opened:
			d.begin(Handle(file[:]), true)
		default:
		}
		return nil
	})
	return d.open
}

func (d *driverNQ) open(ctx context.Context, l *link, root Handle) (Driver, error) {
	d.link, d.root = l, root
	close(d.opened)
	result, err := callV2(ctx, l, nqnfs.StatFS, &nqnfs.FileArgs{File: handleV2(root)})
	_, garbled := errors.AsType[nfsv2.Status](err)
	switch {
	case errors.Is(err, vfs.ErrBusy), garbled:
		// It is BSD, which may garble its TRYLATER. Ours answers this call in recovery.
	case err != nil:
		return nil, err
	case result.TransferSize > nfsv2.MaxData:
		d.strict = true
		d.maxData = min(1<<(bits.Len32(min(result.TransferSize, largestOnTCP))-1), l.largestTransfer())
		return d, l.findExtension(ctx)
	}
	return d, nil
}

func (d *driverNQ) vacate(file Handle, _ *recall) {
	ctx, cancel := context.WithTimeout(sunrpc.Urgent(context.Background()), vacateTimeout)
	defer cancel()
	_, _ = nqnfs.Vacated.Call(ctx, d.link, &nqnfs.FileArgs{File: handleV2(file)})
}

// callNQ also returns when the call that was answered was first sent.
func callNQ[A, R any, PR verdict[R]](ctx context.Context, d *driverNQ, proc sunrpc.Proc[A, R], args *A) (result *R, sent time.Duration, err error) {
	err = d.whileBusy(ctx, func() (err error) {
		sent = d.clock()
		result, err = callV2[A, R, PR](ctx, d.link, proc, args)
		return err
	})
	return result, sent, err
}

func (d *driverNQ) toRead() nqnfs.LeaseRequest {
	return nqnfs.LeaseRequest{Type: nqnfs.LeaseRead, Duration: d.duration}
}

func (d *driverNQ) toWrite() nqnfs.LeaseRequest {
	return nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite, Duration: d.duration}
}

// toWriteBack is marked by a duration of 0, which on BSD would cut the lease short.
func (d *driverNQ) toWriteBack() nqnfs.LeaseRequest {
	if d.strict {
		return nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite}
	}
	return d.toWrite()
}

func (d *driverNQ) Traits() Traits {
	return d.withExtension(Traits{Protocol: NQNFS, MaxRead: d.maxData, MaxWrite: d.maxData, MaxFileSize: math.MaxInt64, GuardedCreate: d.strict})
}

func (d *driverNQ) Renews() bool { return true }

// Release has nothing to do: a lease runs out, and BSD must not be sent a VACATED unasked.
func (d *driverNQ) Release(context.Context, Handle, Rights) error { return nil }

func (d *driverNQ) Close() error {
	d.sayGoodbye(d.root)
	return d.link.Close()
}

func (d *driverNQ) Acquire(ctx context.Context, file Handle, want Want) (info Info, err error) {
	switch want {
	case WantRead:
		info, err = d.GetAttr(ctx, file)
	case WantRenewal:
		info, err = d.getLease(sunrpc.Urgent(ctx), file, d.toWrite())
	case WantWrite, WantWriteBack:
		request := d.toWrite()
		if want == WantWriteBack {
			ctx, request = sunrpc.Urgent(ctx), d.toWriteBack()
		}
		err = d.whileBusy(ctx, func() (err error) {
			info, err = d.getLease(ctx, file, request)
			return err
		})
	}
	if err == nil && info.Grant == nil {
		info.Grant = new(Grant)
	}
	return info, err
}

func (d *driverNQ) getLease(ctx context.Context, file Handle, request nqnfs.LeaseRequest) (Info, error) {
	sent := d.clock()
	result, err := callV2(ctx, d.link, nqnfs.GetLease, &nqnfs.GetLeaseArgs{File: handleV2(file), Type: request.Type, Duration: request.Duration})
	if err != nil {
		return Info{}, err
	}
	return needAttr(infoNQ(&result.Attr, nqnfs.Lease{Type: request.Type, Cachable: result.Cachable, Duration: result.Duration}, sent))
}

func (d *driverNQ) GetAttr(ctx context.Context, file Handle) (Info, error) {
	result, sent, err := callNQ(ctx, d, nqnfs.GetAttr, &nqnfs.FileArgs{Lease: d.toRead(), File: handleV2(file)})
	if err != nil {
		return Info{}, err
	}
	return needAttr(infoNQ(&result.Attr, result.Lease, sent))
}

// Access asks for each right alone if it cannot have all, since a refusal does not say which it means.
func (d *driverNQ) Access(ctx context.Context, file Handle, kind vfs.Type, want Rights) (Rights, Info, error) {
	if want == 0 {
		return 0, Info{}, nil
	}
	if d.extended() {
		return d.accessExtended(ctx, file, want)
	}
	_, _, err := callNQ(ctx, d, nqnfs.Access, &nqnfs.AccessArgs{
		File: handleV2(file), Read: want&MayRead != 0, Write: want&MayWrite != 0, Execute: want&MayExecute != 0,
	})
	switch {
	case err == nil, errors.Is(err, vfs.ErrUnsupported):
		return want, Info{}, nil
	case !denied(err):
		return 0, Info{}, err
	}
	var granted Rights
	for _, right := range []Rights{MayRead, MayWrite, MayExecute} {
		if right != want {
			one, _, err := d.Access(ctx, file, kind, want&right)
			if err != nil {
				return 0, Info{}, err
			}
			granted |= one
		}
	}
	return granted, Info{}, nil
}

func (d *driverNQ) SetAttr(ctx context.Context, file Handle, changes vfs.Changes) (Info, error) {
	args := nqnfs.SetAttrArgs{File: handleV2(file), Attr: changesNQ(changes, time.Now(), d.strict)}
	if changes.Size != nil {
		if *changes.Size > math.MaxInt64 {
			return Info{}, vfs.ErrTooLarge
		}
		args.Lease = d.toWrite()
	}
	result, sent, err := callNQ(ctx, d, nqnfs.SetAttr, &args)
	if err != nil {
		return Info{}, err
	}
	return infoNQ(&result.Attr, result.Lease, sent), nil
}

func (d *driverNQ) ReadLink(ctx context.Context, link Handle) (string, Info, error) {
	result, sent, err := callNQ(ctx, d, nqnfs.ReadLink, &nqnfs.FileArgs{Lease: d.toRead(), File: handleV2(link)})
	if err != nil {
		return "", Info{}, err
	}
	return result.Target, leaseInfo(result.Lease, sent), nil
}

func (d *driverNQ) Read(ctx context.Context, file Handle, offset uint64, count int, use func([]byte)) (eof bool, info Info, err error) {
	args := nqnfs.ReadArgs{Lease: d.toRead(), File: handleV2(file), Offset: offset, Count: uint32(count)}
	err = d.whileBusy(ctx, func() error {
		sent := d.clock()
		return nqnfs.Read.Borrow(ctx, d.link, &args, func(result *nqnfs.ReadResult) error {
			got := len(result.Data)
			if result.Status != nfsv2.OK {
				return errorV2(result.Status)
			}
			if err := checkRead(got, count); err != nil {
				return err
			}
			info = infoNQ(&result.Attr, result.Lease, sent)
			eof = got == 0 || info.Attr != nil && offset+uint64(got) == info.Attr.Size
			use(result.Data)
			return nil
		})
	})
	return eof, info, err
}

func (d *driverNQ) Write(ctx context.Context, file Handle, offset uint64, data []byte, _ bool) (Written, error) {
	return d.write(ctx, &nqnfs.WriteArgs{Lease: d.toWrite(), File: handleV2(file), Offset: offset, Data: data})
}

func (d *driverNQ) Append(ctx context.Context, file Handle, data []byte) (Written, error) {
	return d.write(ctx, &nqnfs.WriteArgs{Lease: d.toWrite(), File: handleV2(file), Append: true, Data: data})
}

func (d *driverNQ) WriteBack(ctx context.Context, file Handle, w Delayed) (written Written, err error) {
	if !d.extended() {
		written, err = d.write(sunrpc.Urgent(ctx), &nqnfs.WriteArgs{Lease: d.toWriteBack(), File: handleV2(file), Offset: w.Offset, Data: w.Data})
		return written, lapsed(err)
	}
	err = d.whileBusy(ctx, func() (err error) {
		written, err = d.writeBackExtended(ctx, writeBackArgs(file, w), d.clock())
		return err
	})
	return written, lapsed(err)
}

func (d *driverNQ) write(ctx context.Context, args *nqnfs.WriteArgs) (Written, error) {
	if args.Offset > math.MaxInt64-uint64(len(args.Data)) {
		return Written{}, vfs.ErrTooLarge
	}
	result, sent, err := callNQ(ctx, d, nqnfs.Write, args)
	if err != nil {
		return Written{}, err
	}
	return Written{Count: len(args.Data), Stable: true, Info: infoNQ(&result.Attr, result.Lease, sent)}, nil
}

// Commit has nothing to do, as every write is stable.
func (d *driverNQ) Commit(context.Context, Handle) ([8]byte, Info, error) {
	return [8]byte{}, Info{}, nil
}

func (d *driverNQ) Usage(ctx context.Context, file Handle) (vfs.Usage, error) {
	result, _, err := callNQ(ctx, d, nqnfs.StatFS, &nqnfs.FileArgs{File: handleV2(file)})
	if err != nil {
		return vfs.Usage{}, err
	}
	bytes := func(blocks uint32) uint64 { return uint64(blocks) * uint64(result.BlockSize) }
	return vfs.Usage{
		TotalBytes: bytes(result.Blocks), FreeBytes: bytes(result.Free), AvailableBytes: bytes(result.Available),
		TotalFiles: uint64(result.Files), FreeFiles: uint64(result.FreeFiles),
	}, nil
}
