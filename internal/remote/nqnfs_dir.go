package remote

import (
	"context"
	"errors"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/vfs"
)

func (d *driverNQ) Lookup(ctx context.Context, dir Handle, name string) (Entry, Info, error) {
	result, sent, err := callNQ(ctx, d, nqnfs.Lookup, &nqnfs.LookupArgs{Lease: d.toRead(), Duration: d.duration, Where: whereV2(dir, name)})
	if err != nil {
		return Entry{}, Info{}, err
	}
	entry, err := completeEntry(ctx, d, name, Handle(result.File[:]), infoNQ(&result.Attr, result.FileLease, sent))
	return entry, leaseInfo(result.Lease, sent), err
}

func (d *driverNQ) Create(ctx context.Context, dir Handle, name string, spec vfs.Spec) (Entry, Info, error) {
	attr, err := specNQ(spec, markOf(ctx))
	if err != nil {
		return Entry{}, Info{}, err
	}
	if spec.Type == vfs.Symlink {
		_, _, err := callNQ(ctx, d, nqnfs.Symlink, &nqnfs.SymlinkArgs{Where: whereV2(dir, name), Target: spec.Target, Attr: attr})
		return Entry{Name: name}, Info{}, err
	}
	proc := nqnfs.Create
	if spec.Type == vfs.Directory {
		proc = nqnfs.Mkdir
	}
	result, sent, err := callNQ(ctx, d, proc, &nqnfs.CreateArgs{Where: whereV2(dir, name), Attr: attr})
	if err != nil {
		return Entry{}, Info{}, err
	}
	entry, err := completeEntry(ctx, d, name, Handle(result.File[:]), infoNQ(&result.Attr, nqnfs.Lease{}, sent))
	if err == nil && entry.Attr.Type != spec.Type { // BSD returns what was there
		return Entry{}, Info{}, vfs.ErrExist
	}
	return entry, Info{}, err
}

func (d *driverNQ) Remove(ctx context.Context, dir Handle, name string, isDir bool) (Info, error) {
	proc := nqnfs.Remove
	if isDir {
		proc = nqnfs.Rmdir
	}
	_, _, err := callNQ(ctx, d, proc, &nqnfs.RemoveArgs{Where: whereV2(dir, name)})
	return Info{}, err
}

func (d *driverNQ) Rename(ctx context.Context, from Handle, fromName string, to Handle, toName string) (Info, Info, error) {
	_, _, err := callNQ(ctx, d, nqnfs.Rename, &nqnfs.RenameArgs{From: whereV2(from, fromName), To: whereV2(to, toName)})
	return Info{}, Info{}, err
}

func (d *driverNQ) Link(ctx context.Context, file, dir Handle, name string) (Info, error) {
	_, _, err := callNQ(ctx, d, nqnfs.Link, &nqnfs.LinkArgs{From: handleV2(file), To: whereV2(dir, name)})
	return Info{}, err
}

func (d *driverNQ) pageSize() uint32 { return uint32(min(d.maxData, largestPage)) }

func (d *driverNQ) ReadDir(ctx context.Context, dir Handle, after Cursor) (Page, error) {
	if after.NamesOnly {
		return d.readNames(ctx, dir, after)
	}
	result, sent, err := callNQ(ctx, d, nqnfs.ReadDirLook, &nqnfs.ReadDirLookArgs{
		Lease: d.toRead(), Dir: handleV2(dir), Cookie: uint32(after.Cookie), Count: d.pageSize(), Duration: d.duration,
	})
	if denied(err) || errors.Is(err, vfs.ErrUnsupported) { // a directory may be readable but not searchable
		return d.readNames(ctx, dir, after)
	}
	if err != nil {
		return Page{}, err
	}
	page := Page{Next: after, EOF: result.EOF, Dir: leaseInfo(result.Lease, sent)}
	for i := range result.Entries {
		e := &result.Entries[i]
		entry := Entry{Name: e.Name, FileID: uint64(e.FileID)}
		lease := nqnfs.Lease{Type: nqnfs.LeaseRead, Cachable: e.Cachable, Duration: e.Duration}
		if info := infoNQ(&e.Attr, lease, sent); info.Attr != nil {
			entry.Handle, entry.Info = Handle(e.File[:]), info
		}
		page.Entries, page.Next.Cookie = append(page.Entries, entry), uint64(e.Cookie)
	}
	return checkPage(page, after)
}

func (d *driverNQ) readNames(ctx context.Context, dir Handle, after Cursor) (Page, error) {
	result, sent, err := callNQ(ctx, d, nqnfs.ReadDir, &nqnfs.ReadDirArgs{
		Lease: d.toRead(), Dir: handleV2(dir), Cookie: uint32(after.Cookie), Count: d.pageSize(),
	})
	if err != nil {
		return Page{}, err
	}
	page := pageV2(result.Entries, result.EOF, after)
	page.Dir = leaseInfo(result.Lease, sent)
	return checkPage(page, after)
}
