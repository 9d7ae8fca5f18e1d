package fusefs

import (
	"context"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

func (fs *fileSystem) GetAttr(cancel <-chan struct{}, input *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error {
		fetched, err := fs.cache.Stat(ctx, in.handle)
		if err != nil {
			return err
		}
		fs.mu.Lock()
		defer fs.mu.Unlock()
		attr, timeout := fs.attrWithTimeoutLocked(in, &fetched)
		s := fs.cache.Peek(in.handle)
		if isForIO := input.Flags()&fuse.FUSE_GETATTR_FH != 0; isForIO && in.pagesAreStale(s) {
			// A time that the kernel has never seen makes it drop the pages as it takes
			// the size. An invalidation from here would make it ignore this reply.
			// No stat sees that time, because it has no timeout.
			attr.Modified, timeout = attr.Modified.Add(time.Duration(fs.newID()%1e6+1)), 0
			// The kernel ignores a reply that another has overtaken, so for as long
			// as the file is shared, every reader is told.
			in.hasPages = s.Contents == 0
		}
		fillAttr(&out.Attr, attr)
		out.SetTimeout(timeout)
		return nil
	})
}

func (fs *fileSystem) SetAttr(cancel <-chan struct{}, input *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error {
		if changes := changesOf(input); changes != (vfs.Changes{}) {
			if err := fs.cache.SetAttr(ctx, in.handle, changes); err != nil {
				return err
			}
		}
		// The kernel takes this reply even after an invalidation, so it has no timeout.
		attr, err := fs.cache.Stat(ctx, in.handle)
		if err == nil {
			fillAttr(&out.Attr, &attr)
		}
		return err
	})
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
