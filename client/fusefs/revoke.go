package fusefs

import (
	"maps"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// Invalidating a name or a page takes a kernel lock. A call that holds that lock may
// be waiting, at the server, for a client that is waiting for our answer. So a recall
// never depends on those locks for long:
//
//   - Attributes are invalidated without any lock.
//   - Names have a short timeout, which a recall can wait out instead.
//   - The kernel checks the attributes before it reads from pages, and stale pages are
//     dropped then: see pages.go. Only mappings and splices need more than that.
const (
	// maxTimeout is the longest that the kernel may keep a name or attributes.
	maxTimeout = time.Second

	// timeoutMargin allows for the kernel starting its timer late, and for its coarse clock.
	timeoutMargin = 100 * time.Millisecond

	// pagePatience is how long a recall waits for pages to be dropped.
	pagePatience = 250 * time.Millisecond
)

// timeoutFor returns how long the kernel may keep something that is trusted for that long.
func timeoutFor(left time.Duration) time.Duration { return max(min(left-timeoutMargin, maxTimeout), 0) }

// attrWithTimeoutLocked returns the attributes for the kernel, and how long it may keep them.
// fetched is what to give if the cache has none. Looking and noting the timeout are one
// step, so a recall either comes first or finds the note.
func (fs *fileSystem) attrWithTimeoutLocked(in *inode, fetched *vfs.Attr) (*vfs.Attr, time.Duration) {
	in.number = fetched.ID.Inode
	s := fs.cache.Peek(in.handle)
	if s.Attr == nil {
		in.size.offer(fetched.Size)
		return fetched, 0
	}
	in.size.offer(s.Attr.Size)
	timeout := timeoutFor(s.Left)
	// With stale pages, the next read must come here first. Set-id bits go with any
	// write, and the kernel would not ask for the mode again.
	if timeout == 0 || in.pagesAreStale(s) || hasSetID(s.Attr) {
		return s.Attr, 0
	}
	if until := time.Now().Add(timeout + timeoutMargin); until.After(in.attrUntil) {
		in.attrUntil = until
	}
	return s.Attr, timeout
}

// nameTimeoutLocked returns how long the kernel may keep a name. An empty handle means that it is absent.
func (fs *fileSystem) nameTimeoutLocked(dir *inode, name string, h remote.Handle, kind vfs.Type) time.Duration {
	if _, isRetry := fs.retries[dirName{dir, name}]; isRetry {
		return 0
	}
	if fs.allowOther { // the kernel would give the name to users whom the server refuses
		return 0
	}
	if kind == vfs.Directory && fs.cache.Coherent() {
		// Taking it back would make getcwd fail for every program inside the directory.
		return 0
	}
	timeout := timeoutFor(fs.cache.PeekName(dir.handle, name, h))
	if timeout > 0 {
		dir.noteName(name, time.Now().Add(timeout+timeoutMargin))
	}
	return timeout
}

func (in *inode) noteName(name string, until time.Time) {
	if in.names == nil {
		in.names = make(map[string]time.Time)
	}
	if in.names[name] = until; len(in.names) > 2*in.namesKept+16 {
		now := time.Now()
		maps.DeleteFunc(in.names, func(_ string, until time.Time) bool { return now.After(until) })
		in.namesKept = len(in.names)
	}
}

// revoke returns once the kernel can no longer use what it has of an object.
func (fs *fileSystem) revoke(h remote.Handle) {
	fs.mu.Lock()
	in := fs.byHandle[h]
	if in == nil {
		fs.mu.Unlock()
		return
	}
	attrUntil, names, isOpen := in.attrUntil, maps.Clone(in.names), in.hasPages && len(in.files) > 0
	fs.mu.Unlock()

	// If the kernel does not know the inode, either a reply that tells of it is on its
	// way, or else the call that forgets it.
	for !attrUntil.IsZero() && fs.invalidateAttr(in) != fuse.OK && time.Now().Before(attrUntil) && fs.inode(in.id) != nil {
		time.Sleep(time.Millisecond)
	}
	if isOpen {
		attempt(pagePatience, func() { fs.dropPages(fs.calls.ctx, in) })
	}
	var namesUntil time.Time
	for name, until := range names {
		if time.Now().After(until) {
			delete(names, name)
		} else if until.After(namesUntil) {
			namesUntil = until
		}
	}
	if len(names) > 0 {
		attempt(time.Until(namesUntil), func() {
			for name, until := range names {
				fs.server.EntryNotify(in.id, name) // it fails only if the kernel has no such name
				fs.mu.Lock()
				if in.names[name].Equal(until) { // so that the next recall need not wait for the lock
					delete(in.names, name)
				}
				fs.mu.Unlock()
			}
		})
	}
}

func (fs *fileSystem) invalidateAttr(in *inode) fuse.Status {
	return fs.server.InodeNotify(in.id, -1, 0)
}

// attempt waits for notify, but no longer than limit.
func attempt(limit time.Duration, notify func()) {
	done := make(chan struct{})
	go func() {
		notify()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(limit):
	}
}

// collectMappedWrites has the kernel write out the dirty pages of shared mappings.
func (fs *fileSystem) collectMappedWrites() {
	const patience = 10 * time.Second
	fs.mu.Lock()
	written := make(map[uint64]bool)
	for _, f := range fs.files {
		if f.writes {
			written[f.inode.id] = true
		}
	}
	fs.mu.Unlock()
	attempt(patience, func() {
		for id := range written {
			fs.server.InodeNotify(id, 0, 0)
		}
	})
}
