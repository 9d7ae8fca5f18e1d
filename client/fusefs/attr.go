package fusefs

import (
	"context"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

func (fs *fileSystem) GetAttr(cancel <-chan struct{}, input *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if input.Flags()&fuse.FUSE_GETATTR_FH != 0 {
		return fs.serveFile(cancel, &input.InHeader, input.Fh(), func(ctx context.Context, f *openFile) error {
			return fs.getAttr(ctx, f.inode, f, out)
		})
	}
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error { return fs.getAttr(ctx, in, nil, out) })
}

// getAttr is given the open file if the kernel asks in order to read or seek in it.
func (fs *fileSystem) getAttr(ctx context.Context, in *inode, f *openFile, out *fuse.AttrOut) error {
	fetched, err := fs.cache.Stat(ctx, in.handle)
	if err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	// If the file has shrunk, this reply has to count, so nothing may overtake it.
	isLeftToReply := f != nil && f.reads && (fetched.Size < in.size.most || !fs.refreshLocked(ctx, f, fetched.Size))
	attr, timeout := fs.attrWithTimeoutLocked(in, &fetched)
	if isLeftToReply && in.pagesAreStale(fs.cache.Peek(in.handle)) {
		// A time that the kernel has never seen makes it drop the pages as it takes
		// the size. No stat sees that time, because it has no timeout.
		attr.Modified, timeout = attr.Modified.Add(time.Duration(fs.newID()%1e6+1)), 0
	}
	fillAttr(&out.Attr, attr)
	out.SetTimeout(timeout)
	return nil
}

func (fs *fileSystem) SetAttr(cancel <-chan struct{}, input *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	changes := changesOf(input)
	if id, isOpen := input.GetFh(); isOpen && changes.Size != nil { // the right to truncate came with the open
		return fs.serveFile(cancel, &input.InHeader, id, func(ctx context.Context, f *openFile) error {
			if f.lendsRoot(&input.InHeader) {
				if err := fs.clearSetID(ctx, f.inode); err != nil {
					return err
				}
			}
			return fs.setAttr(ctx, f.inode, changes, out)
		})
	}
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) (err error) {
		if changes.Size != nil { // servers let an owner truncate whatever the mode
			err = fs.cache.Access(ctx, in.handle, remote.MayWrite)
		} else if input.Valid == 0 { // all that is left of a chown that names nobody
			err = fs.clearSetID(ctx, in)
		}
		if err != nil {
			return err
		}
		return fs.setAttr(ctx, in, changes, out)
	})
}

func (fs *fileSystem) setAttr(ctx context.Context, in *inode, changes vfs.Changes, out *fuse.AttrOut) error {
	if changes != (vfs.Changes{}) {
		if err := fs.cache.SetAttr(ctx, in.handle, changes); err != nil {
			return err
		}
	}
	if changes.Mode == nil && (changes.UID != nil || changes.GID != nil) { // servers skip a chown to the same owner
		if err := fs.clearSetID(ctx, in); err != nil {
			return err
		}
	}
	attr, err := fs.cache.Stat(ctx, in.handle)
	if err != nil {
		return err
	}
	// The kernel takes this reply even after an invalidation, so it has no timeout.
	fillAttr(&out.Attr, &attr)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	in.size.set(attr.Size)
	return nil
}

func (fs *fileSystem) Access(cancel <-chan struct{}, input *fuse.AccessIn) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error {
		return fs.cache.Access(ctx, in.handle, remote.Rights(input.Mask&7))
	})
}

func (fs *fileSystem) Readlink(cancel <-chan struct{}, header *fuse.InHeader) (target []byte, _ fuse.Status) {
	status := fs.serve(cancel, header, func(ctx context.Context, in *inode) error {
		text, err := fs.cache.ReadLink(ctx, in.handle)
		target = []byte(text)
		return err
	})
	return target, status
}

func (fs *fileSystem) StatFs(cancel <-chan struct{}, header *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	const block = 4096
	return fs.serve(cancel, header, func(ctx context.Context, in *inode) error {
		usage, err := fs.cache.Usage(ctx, in.handle)
		*out = fuse.StatfsOut{
			Blocks: usage.TotalBytes / block, Bfree: usage.FreeBytes / block, Bavail: usage.AvailableBytes / block,
			Files: usage.TotalFiles, Ffree: usage.FreeFiles, Bsize: block, Frsize: block, NameLen: vfs.MaxName,
		}
		return err
	})
}
