package remote

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Sizes of a transfer, in bytes.
const (
	smallestTransfer = 512
	unstatedTransfer = 8 << 10
	largestOnUDP     = 32 << 10
	largestOnTCP     = 1 << 20

	// A page of a listing has room for the longest name, and comes without a long wait.
	smallestPage, largestPage = 4 << 10, 128 << 10
)

// driverV3 speaks NFS version 3.
type driverV3 struct {
	*link
	traits    Traits
	lacksPlus atomic.Bool // the server has no READDIRPLUS
}

func openV3(ctx context.Context, l *link, root Handle) (Driver, error) {
	limits, err := callV3(ctx, l, nfsv3.FSInfo, new(nfsv3.Handle(root)))
	if err != nil && !errors.Is(err, vfs.ErrUnsupported) {
		return nil, err
	}
	ceiling := uint32(l.largestTransfer())
	size := func(preferred, most uint32) int {
		n := min(cmp.Or(preferred, most, unstatedTransfer), cmp.Or(most, ceiling), ceiling)
		return max(1<<(bits.Len32(n)-1), smallestTransfer)
	}
	return &driverV3{link: l, traits: Traits{
		Protocol: NFS3, GuardedCreate: true, AccessHasAttr: true,
		MaxRead: size(limits.ReadPreferred, limits.ReadMax), MaxWrite: size(limits.WritePreferred, limits.WriteMax),
		MaxFileSize: min(cmp.Or(limits.MaxFileSize, math.MaxInt64), math.MaxInt64),
	}}, nil
}

// callV3 returns a result even with an error, because failures carry attributes too.
func callV3[A, R any, PR verdict[R]](ctx context.Context, l *link, proc sunrpc.Proc[A, R], args *A) (result *R, err error) {
	err = l.whileBusy(ctx, func() (err error) {
		if result, err = proc.Call(ctx, l, args); err != nil {
			result = new(R)
			return err
		}
		return errorV3(PR(result).Err())
	})
	return result, err
}

func (d *driverV3) Traits() Traits { return d.traits }

func (d *driverV3) GetAttr(ctx context.Context, file Handle) (Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.GetAttr, new(nfsv3.Handle(file)))
	if err != nil {
		return Info{}, err
	}
	return needAttr(infoV3(nfsv3.OptionalAttr{Present: true, Attr: result.Attr}))
}

func (d *driverV3) Access(ctx context.Context, file Handle, kind vfs.Type, want Rights) (Rights, Info, error) {
	args, wire := nfsv3.AccessArgs{File: nfsv3.Handle(file)}, rightsV3(kind)
	for right, asked := range wire {
		if want&right != 0 {
			args.Rights |= asked
		}
	}
	result, err := callV3(ctx, d.link, nfsv3.Access, &args)
	info := infoV3(result.Attr)
	switch {
	case errors.Is(err, vfs.ErrUnsupported):
		result.Rights = args.Rights
	case err != nil:
		return 0, info, err
	}
	for right, asked := range wire {
		if result.Rights&asked == 0 {
			want &^= right
		}
	}
	if info.Attr == nil {
		info, err = d.GetAttr(ctx, file)
		return want, info, err
	}
	return want, info, nil
}

func (d *driverV3) SetAttr(ctx context.Context, file Handle, changes vfs.Changes) (Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.SetAttr, &nfsv3.SetAttrArgs{File: nfsv3.Handle(file), Attr: changesV3(changes)})
	return changedV3(result.WCC), err
}

func (d *driverV3) ReadLink(ctx context.Context, link Handle) (string, Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.ReadLink, new(nfsv3.Handle(link)))
	return result.Target, infoV3(result.Attr), err
}

func (d *driverV3) Read(ctx context.Context, file Handle, offset uint64, count int, use func([]byte)) (eof bool, info Info, err error) {
	args := nfsv3.ReadArgs{File: nfsv3.Handle(file), Offset: offset, Count: uint32(count)}
	receive := func(result *nfsv3.ReadResult) error {
		got := len(result.Data)
		if info = infoV3(result.Attr); result.Status != nfsv3.OK {
			return errorV3(result.Status)
		}
		if err := checkRead(got, count); err != nil {
			return err
		}
		if int64(result.Count) != int64(got) {
			return impossible("it sent %d bytes and counted %d", got, result.Count)
		}
		if got == 0 && count > 0 && !result.EOF && info.Attr != nil && offset < info.Attr.Size {
			return impossible("it sent nothing from the middle of a file")
		}
		eof = result.EOF || got == 0
		use(result.Data)
		return nil
	}
	err = d.whileBusy(ctx, func() error { return nfsv3.Read.Borrow(ctx, d.link, &args, receive) })
	return eof, info, err
}

func (d *driverV3) Write(ctx context.Context, file Handle, offset uint64, data []byte, stable bool) (Written, error) {
	args := nfsv3.WriteArgs{File: nfsv3.Handle(file), Offset: offset, Count: uint32(len(data)), Data: data}
	if stable {
		args.Stable = nfsv3.FileSync
	}
	result, err := callV3(ctx, d.link, nfsv3.Write, &args)
	if err == nil && (result.Count > args.Count || result.Count == 0 && args.Count > 0) {
		err = impossible("it claims to have written %d bytes of %d", result.Count, args.Count)
	}
	if err != nil {
		return Written{Info: changedV3(result.WCC)}, err
	}
	return Written{
		Count: int(result.Count), Stable: result.Committed == nfsv3.FileSync,
		Verifier: result.Verifier, Info: changedV3(result.WCC),
	}, nil
}

func (d *driverV3) Append(ctx context.Context, file Handle, data []byte) (Written, error) {
	return appendInTwoSteps(ctx, d, file, data)
}

func (d *driverV3) Commit(ctx context.Context, file Handle) ([8]byte, Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.Commit, &nfsv3.CommitArgs{File: nfsv3.Handle(file)})
	return result.Verifier, changedV3(result.WCC), err
}

func (d *driverV3) Usage(ctx context.Context, file Handle) (vfs.Usage, error) {
	result, err := callV3(ctx, d.link, nfsv3.FSStat, new(nfsv3.Handle(file)))
	return vfs.Usage{
		TotalBytes: result.TotalBytes, FreeBytes: result.FreeBytes, AvailableBytes: result.AvailableBytes,
		TotalFiles: result.TotalFiles, FreeFiles: result.FreeFiles,
	}, err
}
