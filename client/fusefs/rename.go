package fusefs

import (
	"context"
	"maps"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/vfs"
)

// The kernel moves a name together with what is left of its timeout, which may outlast
// our right to cache the new directory. Such a rename is refused once with ESTALE. Linux
// then looks the name up again, is given no timeout, and repeats the call.
const (
	// maxRetries is how many refused renames are remembered. Any further name is taken
	// back just after its rename.
	maxRetries = 256

	// retryPatience is how long a refused rename is remembered.
	retryPatience = 10 * time.Minute
)

type dirName struct {
	dir  *inode
	name string
}

func (fs *fileSystem) Rename(cancel <-chan struct{}, input *fuse.RenameIn, fromName, toName string) fuse.Status {
	if input.Flags != 0 { // NFS cannot exchange, or promise not to replace; programs fall back
		return fuse.EINVAL
	}
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, from *inode) error {
		to := fs.inode(input.Newdir)
		if to == nil {
			return vfs.ErrStale
		}
		if fs.wantsRetry(dirName{from, fromName}, to) {
			return vfs.ErrStale
		}
		fs.awaitRelease(ctx, to, toName)
		if err := fs.cache.Rename(ctx, from.handle, fromName, to.handle, toName); err != nil {
			return err
		}
		fs.mu.Lock()
		defer fs.mu.Unlock()
		if until := from.names[fromName]; time.Now().Before(until) {
			if to.noteName(toName, until); fs.cache.Peek(to.handle).Left < time.Until(until) {
				go fs.server.EntryNotify(to.id, toName) // runs as soon as the rename lets go of the directory
			}
		}
		return nil
	})
}

// wantsRetry reports whether a rename must be refused once.
func (fs *fileSystem) wantsRetry(from dirName, to *inode) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if _, isRetry := fs.retries[from]; isRetry {
		delete(fs.retries, from)
		return false
	}
	left := time.Until(from.dir.names[from.name])
	if !retriesWhenStale || !fs.cache.Coherent() || from.dir == to || left <= 0 || left <= fs.cache.Peek(to.handle).Left {
		return false
	}
	maps.DeleteFunc(fs.retries, func(_ dirName, refused time.Time) bool { return time.Since(refused) > retryPatience })
	if len(fs.retries) == maxRetries {
		return false
	}
	fs.retries[from] = time.Now()
	return true
}
