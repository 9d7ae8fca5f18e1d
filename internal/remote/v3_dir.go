package remote

import (
	"context"
	"errors"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/vfs"
)

func (d *driverV3) Lookup(ctx context.Context, dir Handle, name string) (Entry, Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.Lookup, new(whereV3(dir, name)))
	if err == nil && result.File == "" {
		err = impossible("it sent an empty file handle")
	}
	if err != nil {
		return Entry{}, infoV3(result.DirAttr), err
	}
	entry, err := completeEntry(ctx, d, name, Handle(result.File), infoV3(result.Attr))
	return entry, infoV3(result.DirAttr), err
}

func (d *driverV3) Create(ctx context.Context, dir Handle, name string, spec vfs.Spec) (Entry, Info, error) {
	result, err := d.create(ctx, whereV3(dir, name), spec)
	dirInfo := changedV3(result.DirWCC)
	var entry Entry
	switch {
	case err != nil:
	case result.File.Handle == "":
		entry, _, err = d.Lookup(ctx, dir, name)
	default:
		entry, err = completeEntry(ctx, d, name, Handle(result.File.Handle), infoV3(result.Attr))
	}
	return entry, dirInfo, err
}

func (d *driverV3) create(ctx context.Context, where nfsv3.DirOpArgs, spec vfs.Spec) (*nfsv3.CreateResult, error) {
	attr := changesV3(vfs.Changes{Mode: &spec.Mode})
	switch spec.Type {
	case vfs.Regular:
		return callV3(ctx, d.link, nfsv3.Create, &nfsv3.CreateArgs{Where: where, How: nfsv3.Guarded, Attr: attr})
	case vfs.Directory:
		return callV3(ctx, d.link, nfsv3.Mkdir, &nfsv3.MkdirArgs{Where: where, Attr: attr})
	case vfs.Symlink:
		return callV3(ctx, d.link, nfsv3.Symlink, &nfsv3.SymlinkArgs{Where: where, Attr: attr, Target: spec.Target})
	default:
		return callV3(ctx, d.link, nfsv3.Mknod, &nfsv3.MknodArgs{Where: where, Type: typeV3(spec.Type), Attr: attr, Device: nfsv3.Device(spec.Device)})
	}
}

func (d *driverV3) Remove(ctx context.Context, dir Handle, name string, isDir bool) (Info, error) {
	proc := nfsv3.Remove
	if isDir {
		proc = nfsv3.Rmdir
	}
	result, err := callV3(ctx, d.link, proc, new(whereV3(dir, name)))
	return changedV3(result.WCC), err
}

func (d *driverV3) Rename(ctx context.Context, from Handle, fromName string, to Handle, toName string) (Info, Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.Rename, &nfsv3.RenameArgs{From: whereV3(from, fromName), To: whereV3(to, toName)})
	return changedV3(result.FromWCC), changedV3(result.ToWCC), err
}

func (d *driverV3) Link(ctx context.Context, file, dir Handle, name string) (Info, error) {
	result, err := callV3(ctx, d.link, nfsv3.Link, &nfsv3.LinkArgs{From: nfsv3.Handle(file), To: whereV3(dir, name)})
	return changedV3(result.DirWCC), err
}

func (d *driverV3) ReadDir(ctx context.Context, dir Handle, after Cursor) (Page, error) {
	size := uint32(min(max(d.traits.MaxRead, smallestPage), largestPage))
	if !d.lacksPlus.Load() {
		page, err := d.readDirPlus(ctx, dir, after, size)
		if !errors.Is(err, vfs.ErrUnsupported) {
			return page, err
		}
		d.lacksPlus.Store(true)
	}
	result, err := callV3(ctx, d.link, nfsv3.ReadDir, &nfsv3.ReadDirArgs{
		Dir: nfsv3.Handle(dir), Cookie: after.Cookie, Verifier: after.Verifier, Count: size,
	})
	if err != nil {
		return Page{}, err
	}
	page := Page{Next: Cursor{Cookie: after.Cookie, Verifier: result.Verifier}, EOF: result.EOF, Dir: infoV3(result.DirAttr)}
	for _, e := range result.Entries {
		page.Entries = append(page.Entries, Entry{Name: e.Name, FileID: e.FileID})
		page.Next.Cookie = e.Cookie
	}
	return checkPage(page, after)
}

func (d *driverV3) readDirPlus(ctx context.Context, dir Handle, after Cursor, size uint32) (Page, error) {
	result, err := callV3(ctx, d.link, nfsv3.ReadDirPlus, &nfsv3.ReadDirPlusArgs{
		Dir: nfsv3.Handle(dir), Cookie: after.Cookie, Verifier: after.Verifier, DirCount: size, MaxCount: size,
	})
	if err != nil {
		return Page{}, err
	}
	page := Page{Next: Cursor{Cookie: after.Cookie, Verifier: result.Verifier}, EOF: result.EOF, Dir: infoV3(result.DirAttr)}
	for _, e := range result.Entries {
		page.Entries = append(page.Entries, Entry{Name: e.Name, FileID: e.FileID, Handle: Handle(e.File.Handle), Info: infoV3(e.Attr)})
		page.Next.Cookie = e.Cookie
	}
	return checkPage(page, after)
}
