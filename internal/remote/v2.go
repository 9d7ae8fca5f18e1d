package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

var errTooLargeV2 = fmt.Errorf("%w for NFS version 2, which stops at 2 GiB", vfs.ErrTooLarge)

// driverV2 speaks NFS version 2.
type driverV2 struct {
	*link
	via     sunrpc.Caller          // the link, or SNFS's way over it
	maxData int                    // in one call
	info    func(*nfsv2.Attr) Info // converts attributes
}

func openV2(ctx context.Context, l *link, root Handle) (Driver, error) {
	d := driverV2{link: l, via: l, maxData: nfsv2.MaxData, info: infoV2}
	// A server may hand out a handle and only then look at the caller's port.
	// STATFS shows that, and is answered even during recovery.
	if _, err := d.Usage(ctx, root); errors.Is(err, fs.ErrPermission) || err != nil && !Refused(err) {
		return nil, err
	}
	return d, nil
}

// verdict is a result that has a status.
type verdict[R any] interface {
	*R
	Err() error
}

// callV2 returns a result only if its status is OK.
func callV2[A, R any, PR verdict[R]](ctx context.Context, via sunrpc.Caller, proc sunrpc.Proc[A, R], args *A) (*R, error) {
	result, err := proc.Call(ctx, via, args)
	if err == nil {
		err = errorV2(PR(result).Err())
	}
	if err != nil {
		return nil, err
	}
	return result, nil
}

func (d driverV2) Traits() Traits {
	return Traits{Protocol: NFS2, MaxRead: d.maxData, MaxWrite: d.maxData, MaxFileSize: v2conv.MaxSize}
}

func (d driverV2) GetAttr(ctx context.Context, file Handle) (Info, error) {
	result, err := callV2(ctx, d.via, nfsv2.GetAttr, new(handleV2(file)))
	if err != nil {
		return Info{}, err
	}
	return needAttr(d.info(&result.Attr))
}

// Access tries each use in a way that has no effect, as the protocol has no other way to ask.
func (d driverV2) Access(ctx context.Context, file Handle, kind vfs.Type, want Rights) (Rights, Info, error) {
	var info Info
	for _, right := range []Rights{MayRead, MayWrite, MayExecute} {
		var err error
		switch {
		case want&right == 0:
		case kind == vfs.Regular && right == MayRead:
			_, info, err = d.Read(ctx, file, 0, 0, func([]byte) {})
		case kind == vfs.Regular && right == MayWrite:
			var written Written
			written, err = d.Write(ctx, file, 0, nil, true)
			info = written.Info
		case kind == vfs.Directory && right == MayRead:
			_, err = d.ReadDir(ctx, file, Cursor{})
		case kind == vfs.Directory && right == MayExecute:
			_, _, err = d.Lookup(ctx, file, ".")
		}
		switch {
		case denied(err):
			want &^= right
		case errors.Is(err, vfs.ErrStale), err != nil && !Refused(err):
			return 0, Info{}, err
		}
	}
	return want, info, nil
}

func (d driverV2) SetAttr(ctx context.Context, file Handle, changes vfs.Changes) (Info, error) {
	if changes.Size != nil && *changes.Size > v2conv.MaxSize {
		return Info{}, errTooLargeV2
	}
	result, err := callV2(ctx, d.via, nfsv2.SetAttr, &nfsv2.SetAttrArgs{File: handleV2(file), Attr: changesV2(changes, time.Now())})
	if err != nil {
		return Info{}, err
	}
	return d.info(&result.Attr), nil
}

func (d driverV2) Lookup(ctx context.Context, dir Handle, name string) (Entry, Info, error) {
	result, err := callV2(ctx, d.via, nfsv2.Lookup, new(whereV2(dir, name)))
	if err != nil {
		return Entry{}, Info{}, err
	}
	entry, err := completeEntry(ctx, d, name, Handle(result.File[:]), d.info(&result.Attr))
	return entry, Info{}, err
}

func (d driverV2) ReadLink(ctx context.Context, link Handle) (string, Info, error) {
	result, err := callV2(ctx, d.via, nfsv2.ReadLink, new(handleV2(link)))
	if err != nil {
		return "", Info{}, err
	}
	return result.Target, Info{}, nil
}

func (d driverV2) Read(ctx context.Context, file Handle, offset uint64, count int, use func([]byte)) (eof bool, info Info, err error) {
	if offset >= v2conv.MaxSize {
		return false, Info{}, errTooLargeV2
	}
	var suspect bool
	count = min(count, int(v2conv.MaxSize-offset))
	args := nfsv2.ReadArgs{File: handleV2(file), Offset: uint32(offset), Count: uint32(count)}
	err = nfsv2.Read.Borrow(ctx, d.via, &args, func(result *nfsv2.ReadResult) error {
		got := len(result.Data)
		if result.Status != nfsv2.OK {
			return errorV2(result.Status)
		}
		if err := checkRead(got, count); err != nil {
			return err
		}
		// Some servers zero the type and size here.
		end := offset + uint64(got)
		if result.Attr.Type != nfsv2.TypeNone && (got == 0 || end <= uint64(result.Attr.Size)) {
			info = d.info(&result.Attr)
		}
		eof = got == 0 || got < count && info.Attr != nil && end == info.Attr.Size
		suspect = got > 0 && sizeMayHaveWrapped(&result.Attr, end)
		use(result.Data)
		return nil
	})
	if suspect {
		err = d.checkSize(ctx, file)
	}
	return eof, info, err
}

// sizeMayHaveWrapped says, of a read that reached end, whether to spend a call on checkSize.
// Linux gives the low 32 bits of a size, so that 5 GiB look like 1 GiB.
func sizeMayHaveWrapped(a *nfsv2.Attr, end uint64) bool {
	const worthACall = 16 << 20
	size, used := uint64(a.Size), uint64(a.Blocks)*512
	return a.Type == nfsv2.TypeRegular && (end > size || end == size && max(size, used) >= worthACall)
}

// checkSize fails if the file has a byte beyond the largest size.
func (d driverV2) checkSize(ctx context.Context, file Handle) error {
	result, err := callV2(ctx, d.via, nfsv2.Read, &nfsv2.ReadArgs{File: handleV2(file), Offset: v2conv.MaxSize, Count: 1})
	switch {
	case errors.Is(err, vfs.ErrTooLarge), err == nil && len(result.Data) > 0:
		return errTooLargeV2
	case Refused(err):
		return nil
	}
	return err
}

func (d driverV2) Write(ctx context.Context, file Handle, offset uint64, data []byte, _ bool) (Written, error) {
	if offset > v2conv.MaxSize-uint64(len(data)) {
		return Written{}, errTooLargeV2
	}
	result, err := callV2(ctx, d.via, nfsv2.Write, &nfsv2.WriteArgs{File: handleV2(file), Offset: uint32(offset), Data: data})
	if err != nil {
		return Written{}, err
	}
	return Written{Count: len(data), Stable: true, Info: d.info(&result.Attr)}, nil
}

func (d driverV2) Append(ctx context.Context, file Handle, data []byte) (Written, error) {
	return appendInTwoSteps(ctx, d, file, data)
}

// Commit has nothing to do, as every write is stable.
func (d driverV2) Commit(context.Context, Handle) ([8]byte, Info, error) {
	return [8]byte{}, Info{}, nil
}

func (d driverV2) Create(ctx context.Context, dir Handle, name string, spec vfs.Spec) (Entry, Info, error) {
	attr, err := specV2(spec, markOf(ctx))
	if err != nil {
		return Entry{}, Info{}, err
	}
	if spec.Type == vfs.Symlink {
		_, err := callV2(ctx, d.via, nfsv2.Symlink, &nfsv2.SymlinkArgs{Where: whereV2(dir, name), Target: spec.Target, Attr: attr})
		return Entry{Name: name}, Info{}, err
	}
	proc := nfsv2.Create
	if spec.Type == vfs.Directory {
		proc = nfsv2.Mkdir
	}
	result, err := callV2(ctx, d.via, proc, &nfsv2.CreateArgs{Where: whereV2(dir, name), Attr: attr})
	if err != nil {
		return Entry{}, Info{}, err
	}
	entry, err := completeEntry(ctx, d, name, Handle(result.File[:]), d.info(&result.Attr))
	if err == nil && entry.Attr.Type != spec.Type { // CREATE returns what was there
		return Entry{}, Info{}, vfs.ErrExist
	}
	return entry, Info{}, err
}

func (d driverV2) Remove(ctx context.Context, dir Handle, name string, isDir bool) (Info, error) {
	proc := nfsv2.Remove
	if isDir {
		proc = nfsv2.Rmdir
	}
	_, err := callV2(ctx, d.via, proc, new(whereV2(dir, name)))
	return Info{}, err
}

func (d driverV2) Rename(ctx context.Context, from Handle, fromName string, to Handle, toName string) (Info, Info, error) {
	_, err := callV2(ctx, d.via, nfsv2.Rename, &nfsv2.RenameArgs{From: whereV2(from, fromName), To: whereV2(to, toName)})
	return Info{}, Info{}, err
}

func (d driverV2) Link(ctx context.Context, file, dir Handle, name string) (Info, error) {
	_, err := callV2(ctx, d.via, nfsv2.Link, &nfsv2.LinkArgs{From: handleV2(file), To: whereV2(dir, name)})
	return Info{}, err
}

func (d driverV2) ReadDir(ctx context.Context, dir Handle, after Cursor) (Page, error) {
	result, err := callV2(ctx, d.via, nfsv2.ReadDir, &nfsv2.ReadDirArgs{Dir: handleV2(dir), Cookie: uint32(after.Cookie), Count: uint32(d.maxData)})
	if err != nil {
		return Page{}, err
	}
	return checkPage(pageV2(result.Entries, result.EOF, after), after)
}

func pageV2(entries []nfsv2.Entry, eof bool, after Cursor) Page {
	page := Page{Next: after, EOF: eof}
	for _, e := range entries {
		page.Entries = append(page.Entries, Entry{Name: e.Name, FileID: uint64(e.FileID)})
		page.Next.Cookie = uint64(e.Cookie)
	}
	return page
}

func (d driverV2) Usage(ctx context.Context, file Handle) (vfs.Usage, error) {
	result, err := callV2(ctx, d.via, nfsv2.StatFS, new(handleV2(file)))
	if err != nil {
		return vfs.Usage{}, err
	}
	bytes := func(blocks uint32) uint64 { return uint64(blocks) * uint64(result.BlockSize) }
	return vfs.Usage{TotalBytes: bytes(result.Blocks), FreeBytes: bytes(result.Free), AvailableBytes: bytes(result.Available)}, nil
}
