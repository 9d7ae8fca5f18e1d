package fusefs

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/client/internal/cache"
)

// pages is what the kernel may have of a file's data.
type pages struct {
	hasPages bool
	pagesOf  uint64 // the cache.Standing.Contents that they show; 0 if unknown
	size     kernelSize

	fetches    map[chan struct{}]struct{} // reads into pages; each is closed when it ends
	refreshing chan struct{}              // non-nil during refresh, and closed afterwards
}

func (p *pages) pagesAreStale(s cache.Standing) bool {
	return p.refreshing != nil || p.hasPages && (p.pagesOf == 0 || p.pagesOf != s.Contents)
}

// kernelSize bounds the size that the kernel has. It cannot be known, because the kernel
// silently ignores a reply that another reply, or a notification, has overtaken.
type kernelSize struct {
	known             bool
	least, most, last uint64
	shrunkAt          time.Time
}

// set notes a size that the kernel is sure to take.
func (k *kernelSize) set(size uint64) {
	*k = kernelSize{known: true, least: size, most: size, last: size}
}

// grow notes that the kernel has at least that size.
func (k *kernelSize) grow(size uint64) {
	k.least, k.most, k.last = max(k.least, size), max(k.most, size), max(k.last, size)
}

// offer notes a size that the kernel may take. A smaller one counts as taken when it
// is offered again after every reply that could overtake it is long gone.
func (k *kernelSize) offer(size uint64) {
	switch {
	case !k.known:
		k.set(size)
	case size < k.last:
		k.shrunkAt = time.Now()
	case size > k.most || size < k.most && time.Since(k.shrunkAt) > maxTimeout:
		k.most = size
	}
	k.least, k.last = min(k.least, size), size
}

// notePages records that data is about to enter the kernel's pages, or with fills
// unset that it is about to change behind them.
func (fs *fileSystem) notePages(in *inode, fills bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.notePagesLocked(in, fills)
}

func (fs *fileSystem) notePagesLocked(in *inode, fills bool) {
	contents := fs.cache.Peek(in.handle).Contents
	if !fills || in.hasPages && in.pagesOf != contents {
		contents = 0
	}
	in.hasPages, in.pagesOf = in.hasPages || fills, contents
}

// beginFetch records a read into pages. end is told where the file ends, if the read found that.
func (fs *fileSystem) beginFetch(in *inode) (end func(atEnd bool, size uint64)) {
	done := make(chan struct{})
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.notePagesLocked(in, true)
	if in.fetches == nil {
		in.fetches = make(map[chan struct{}]struct{})
	}
	in.fetches[done] = struct{}{}
	return func(atEnd bool, size uint64) {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		if atEnd {
			in.size.least = min(in.size.least, size)
		}
		delete(in.fetches, done)
		close(done)
	}
}

// refreshLocked sees that the kernel has no stale page of a file, and at least that size,
// and reports whether it could. It may let go of the mutex.
//
// A reply cannot do this: that to an open has no size, and any other may be ignored. A
// notification always counts, and waits for the pages that are being fetched. But it
// cannot shrink a file, and it makes the kernel ignore the replies that are under way.
func (fs *fileSystem) refreshLocked(ctx context.Context, f *openFile, size uint64) bool {
	in := f.inode
	for in.refreshing != nil {
		other := in.refreshing
		fs.mu.Unlock()
		waited := await(ctx, other)
		if fs.mu.Lock(); !waited {
			return false
		}
	}
	grown, hadPages := size > in.size.least, in.hasPages
	if !grown && !in.pagesAreStale(fs.cache.Peek(in.handle)) {
		return true
	}
	in.refreshing, in.hasPages = make(chan struct{}), false
	fs.mu.Unlock()

	// What a mapping has stored must reach the cache before the last byte is read.
	ok := (!grown || !hadPages || fs.dropPages(ctx, in)) && (!grown || fs.extend(ctx, f, size)) && fs.dropPages(ctx, in)

	fs.mu.Lock()
	if !ok {
		in.hasPages, in.pagesOf = true, 0
	}
	close(in.refreshing)
	in.refreshing = nil
	return ok
}

// extend gives the kernel a file's last byte, which is the one way to make it take a size.
func (fs *fileSystem) extend(ctx context.Context, f *openFile, size uint64) bool {
	var last [1]byte
	if n, _ := f.ReadAt(ctx, last[:], size-1); n == 0 { // the program's own read will tell of a failure
		return false
	}
	if !fs.awaitFetches(ctx, f.inode) {
		return false
	}
	// This comes first, so that a truncation meanwhile is not forgotten.
	fs.mu.Lock()
	before := f.inode.size.least
	f.inode.size.grow(size)
	fs.mu.Unlock()
	if fs.server.InodeNotifyStoreCache(f.inode.id, int64(size-1), last[:]) == fuse.OK {
		return true
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	f.inode.size.least = min(f.inode.size.least, before)
	return false
}

func (fs *fileSystem) dropPages(ctx context.Context, in *inode) bool {
	if !fs.awaitFetches(ctx, in) {
		return false
	}
	fs.server.InodeNotify(in.id, 0, 0) // it fails only if the kernel has no such inode
	return true
}

// awaitFetches waits for the reads into pages that are under way. A notification would wait
// for them too, but in the kernel, where not even SIGKILL could end this process.
func (fs *fileSystem) awaitFetches(ctx context.Context, in *inode) bool {
	fs.mu.Lock()
	fetches := slices.Collect(maps.Keys(in.fetches))
	fs.mu.Unlock()
	return !slices.ContainsFunc(fetches, func(done chan struct{}) bool { return !await(ctx, done) })
}

func await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}
