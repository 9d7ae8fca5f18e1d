package fusefs

import (
	"context"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// The kernel releases a file after close has returned. A removal that comes straight
// afterwards would find the file still open, and hide it for nothing; so it waits a little.
const (
	releasePatience = 5 * time.Millisecond

	// hiddenPatience is for releases that have to remove a hidden file from the server.
	hiddenPatience = 500 * time.Millisecond
)

func (fs *fileSystem) ReleaseDir(input *fuse.ReleaseIn) { fs.Release(nil, input) }

// Release is interrupted only by an unmount. Closing the cache then finishes its work.
func (fs *fileSystem) Release(cancel <-chan struct{}, input *fuse.ReleaseIn) {
	fs.mu.Lock()
	f := fs.files[input.Fh]
	if f != nil {
		f.releasing = true
	}
	fs.mu.Unlock()
	if f == nil {
		return
	}
	if fs.calls.enter() {
		ctx := newRequest(fs.calls.ctx, cancel, 0)
		if err := f.Release(ctx); err != nil {
			fs.logger.Debug("cannot close a file", "name", fs.labelOf(f.inode), "error", err)
		}
		ctx.cancel()
		fs.calls.leave()
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	delete(fs.files, input.Fh)
	delete(f.inode.files, f)
	fs.lastRelease = time.Now()
	close(f.released)
}

// awaitRelease waits for the file under a name to be released, if it seems to have been closed.
func (fs *fileSystem) awaitRelease(ctx context.Context, dir *inode, name string) {
	entry, err := fs.cache.Lookup(ctx, dir.handle, name, false)
	if err != nil {
		return
	}
	var closing []*openFile
	fs.mu.Lock()
	if in := fs.byHandle[entry.Handle]; in != nil {
		for f := range in.files {
			if f.closing {
				closing = append(closing, f)
			}
		}
	}
	fs.mu.Unlock()
	awaitReleased(ctx, closing, releasePatience)
}

// awaitAllReleases waits for the releases under way, and reports whether there may have been any.
func (fs *fileSystem) awaitAllReleases(ctx context.Context) bool {
	fs.mu.Lock()
	recent := time.Since(fs.lastRelease) < hiddenPatience
	var releasing []*openFile
	for _, f := range fs.files {
		if f.releasing {
			releasing = append(releasing, f)
		}
	}
	fs.mu.Unlock()
	awaitReleased(ctx, releasing, hiddenPatience)
	return recent || len(releasing) > 0
}

func awaitReleased(ctx context.Context, files []*openFile, patience time.Duration) {
	if len(files) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, f := range files {
		select {
		case <-f.released:
		case <-ctx.Done():
		}
	}
}
