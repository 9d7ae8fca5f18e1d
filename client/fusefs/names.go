package fusefs

import (
	"context"
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/vfs"
)

func (fs *fileSystem) Lookup(cancel <-chan struct{}, header *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return fs.serve(cancel, header, func(ctx context.Context, dir *inode) error {
		entry, err := fs.find(ctx, dir, name)
		fs.mu.Lock()
		defer fs.mu.Unlock()
		if errors.Is(err, vfs.ErrNotExist) {
			if timeout := fs.nameTimeoutLocked(dir, name, "", 0); timeout > 0 {
				out.SetEntryTimeout(timeout) // an entry with no inode says that the name is absent
				return nil
			}
		}
		if err != nil {
			return err
		}
		attr, timeout := fs.attrWithTimeoutLocked(fs.enterLocked(dir, entry, out), entry.Attr)
		fillAttr(&out.Attr, attr)
		out.SetAttrTimeout(timeout)
		return nil
	})
}

// find returns an entry with its attributes.
func (fs *fileSystem) find(ctx context.Context, dir *inode, name string) (entry cache.Entry, err error) {
	for _, fresh := range []bool{false, true} {
		if entry, err = fs.cache.Lookup(ctx, dir.handle, name, fresh); err == nil && entry.Attr == nil {
			// These get no timeout, so a stat asks again. It spares each new file a call about its directory.
			if entry.Attr = fs.cache.PeekOutdated(entry.Handle); entry.Attr != nil {
				break
			}
			entry.Attr = new(vfs.Attr)
			*entry.Attr, err = fs.cache.Stat(ctx, entry.Handle)
		}
		if !errors.Is(err, vfs.ErrStale) { // a cached name may lead to something that is gone
			break
		}
	}
	return entry, err
}

// enterLocked tells the kernel of an entry. It gives the name a timeout, and the attributes none.
func (fs *fileSystem) enterLocked(dir *inode, entry cache.Entry, out *fuse.EntryOut) *inode {
	in := fs.rememberLocked(entry.Handle, dir, entry.Name)
	in.number, out.NodeId = entry.Attr.ID.Inode, in.id
	in.size.offer(entry.Attr.Size)
	fillAttr(&out.Attr, entry.Attr)
	out.SetEntryTimeout(fs.nameTimeoutLocked(dir, entry.Name, entry.Handle, entry.Attr.Type))
	return in
}

// made tells the kernel of a name that we have just made.
func (fs *fileSystem) made(ctx context.Context, dir *inode, entry cache.Entry, out *fuse.EntryOut) (_ *inode, err error) {
	if entry.Attr == nil {
		if entry, err = fs.find(ctx, dir, entry.Name); err != nil {
			return nil, err
		}
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.enterLocked(dir, entry, out), nil
}

func (fs *fileSystem) make(cancel <-chan struct{}, header *fuse.InHeader, name string, spec vfs.Spec, out *fuse.EntryOut) fuse.Status {
	return fs.serve(cancel, header, func(ctx context.Context, dir *inode) error {
		entry, err := fs.cache.Create(ctx, dir.handle, name, spec)
		if err == nil {
			_, err = fs.made(ctx, dir, entry, out)
		}
		return err
	})
}

func (fs *fileSystem) Mkdir(cancel <-chan struct{}, input *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.make(cancel, &input.InHeader, name, vfs.Spec{Type: vfs.Directory, Mode: permissionsOf(input.Mode)}, out)
}

func (fs *fileSystem) Mknod(cancel <-chan struct{}, input *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	spec := vfs.Spec{Type: typeOf(input.Mode), Mode: permissionsOf(input.Mode), Device: v2conv.UnpackDevice(input.Rdev)}
	return fs.make(cancel, &input.InHeader, name, spec, out)
}

func (fs *fileSystem) Symlink(cancel <-chan struct{}, header *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return fs.make(cancel, header, name, vfs.Spec{Type: vfs.Symlink, Mode: 0o777, Target: target}, out)
}

func (fs *fileSystem) Link(cancel <-chan struct{}, input *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, dir *inode) error {
		file := fs.inode(input.Oldnodeid)
		if file == nil {
			return vfs.ErrStale
		}
		err := fs.cache.Link(ctx, file.handle, dir.handle, name)
		if err == nil {
			_, err = fs.made(ctx, dir, cache.Entry{Name: name}, out)
		}
		return err
	})
}

func (fs *fileSystem) Unlink(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return fs.serve(cancel, header, func(ctx context.Context, dir *inode) error {
		fs.awaitRelease(ctx, dir, name)
		return fs.cache.Remove(ctx, dir.handle, name, false)
	})
}

func (fs *fileSystem) Rmdir(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return fs.serve(cancel, header, func(ctx context.Context, dir *inode) error {
		err := fs.cache.Remove(ctx, dir.handle, name, true)
		if errors.Is(err, vfs.ErrNotEmpty) && fs.awaitAllReleases(ctx) { // one may have been hidden in it
			err = fs.cache.Remove(ctx, dir.handle, name, true)
		}
		return err
	})
}
