package fusefs

import (
	"cmp"
	"context"
	"slices"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/vfs"
)

func (fs *fileSystem) OpenDir(cancel <-chan struct{}, input *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error {
		f, err := fs.open(ctx, in, input.Flags)
		if err == nil {
			fs.mu.Lock()
			defer fs.mu.Unlock()
			out.Fh = fs.registerLocked(f)
		}
		return err
	})
}

// ReadDir serves from a listing taken at offset zero, so that changes meanwhile move no entry.
func (fs *fileSystem) ReadDir(cancel <-chan struct{}, input *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) error {
		if input.Offset == 0 || f.listing == nil {
			entries, err := fs.cache.ReadDir(ctx, f.inode.handle)
			if err != nil {
				return err
			}
			// Otherwise rm -r would remove a file that is open.
			entries = slices.DeleteFunc(entries, func(e cache.Entry) bool { return fs.cache.Hides(e.Name) })
			fs.mu.Lock()
			self := cmp.Or(f.inode.number, fuse.FUSE_ROOT_ID)
			f.listing = append([]cache.Entry{
				{Name: ".", FileID: self, Type: vfs.Directory},
				{Name: "..", FileID: cmp.Or(f.inode.parent, self), Type: vfs.Directory},
			}, entries...)
			fs.mu.Unlock()
		}
		for at := input.Offset; at < uint64(len(f.listing)); at++ {
			entry := &f.listing[at]
			if !out.AddDirEntry(fuse.DirEntry{Name: entry.Name, Ino: entry.FileID, Mode: typeBits[entry.Type], Off: at + 1}) {
				break
			}
		}
		return nil
	})
}

// FsyncDir of the top directory stands for sync(2), which Linux does not pass on. Any other
// has nothing to do: the server makes a change of names stable before it answers.
func (fs *fileSystem) FsyncDir(cancel <-chan struct{}, input *fuse.FsyncIn) fuse.Status {
	if input.NodeId != fuse.FUSE_ROOT_ID {
		return fuse.OK
	}
	return fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, _ *openFile) error { return fs.cache.SyncMount(ctx) })
}
