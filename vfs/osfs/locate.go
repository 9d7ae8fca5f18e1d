//go:build linux || darwin || freebsd

package osfs

import (
	"context"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxAttempts = 16 // at catching an object that keeps moving
	maxNearby   = 1 << 16
	maxWait     = 10 * time.Second
)

// locate opens an object by the cheapest means that settles where it is.
func (f *FS) locate(ctx context.Context, id vfs.ID) (*node, error) {
	if n, err := f.follow(ctx, id); !isLost(err) {
		return n, err
	}
	wait, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	for attempt := 0; ; attempt++ {
		// With our own renames held off, a miss is the host's doing.
		f.names.RLock()
		n, miss := f.follow(ctx, id)
		f.names.RUnlock()
		if !isLost(miss) {
			return n, miss
		}
		if known, err := f.searcher.verdict(id); known {
			if isBarred(miss) && !f.searcher.isBuried(id) {
				return nil, vfs.ErrAccess // it may well be behind the directory that is barred
			}
			return nil, err
		}
		if attempt == maxAttempts || wait.Err() != nil {
			return nil, vfs.ErrBusy
		}
		if f.lookNearby(ctx, id.Inode) {
			continue
		}
		if path := f.searcher.find(wait, id.Inode); path != nil {
			if n, err := f.openFound(ctx, id, path); !isLost(err) {
				return n, err
			}
		}
	}
}

// isLost reports whether err leaves open where the object is.
func isLost(err error) bool { return err != nil && (isAbsent(err) || isBarred(err)) }

// follow opens an object where the index has it.
func (f *FS) follow(ctx context.Context, id vfs.ID) (*node, error) {
	path, ok := f.index.path(id.Inode)
	if !ok {
		return nil, errMoved
	}
	return f.openExpecting(ctx, id, path)
}

func (f *FS) openPath(ctx context.Context, path []step) (*node, error) {
	r, err := f.host.descend(path)
	if err != nil {
		return nil, err
	}
	return f.newNode(ctx, r)
}

func (f *FS) openExpecting(ctx context.Context, id vfs.ID, path []step) (*node, error) {
	n, err := f.openPath(ctx, path)
	switch {
	case err != nil:
		return nil, err
	case n.attr.ID.Inode != id.Inode:
		err = errMoved
	case n.attr.ID != id:
		err = vfs.ErrStale // the number has a new owner
	case len(path) == 0 && n.attr.Links == 0:
		err = vfs.ErrStale // the top directory itself was removed
	default:
		n.path = path
		f.searcher.sighted(id)
		return n, nil
	}
	n.Close()
	return nil, err
}

// openFound opens an object where a search saw it, and records the way there.
func (f *FS) openFound(ctx context.Context, id vfs.ID, path []step) (*node, error) {
	f.names.RLock()
	defer f.names.RUnlock()
	n, err := f.openExpecting(ctx, id, path)
	if err != nil {
		return nil, err
	}
	parent := f.root.Inode
	for i, s := range path {
		f.index.remember(parent, s, i < len(path)-1 || n.attr.Type == vfs.Directory)
		parent = s.inode
	}
	return n, nil
}

// lookNearby reads the directory where the recorded path breaks off, and reports
// whether the missing step is there under another name.
func (f *FS) lookNearby(ctx context.Context, inode uint64) (mended bool) {
	path, ok := f.index.path(inode)
	if !ok {
		return false
	}
	dir, err := f.openPath(ctx, nil)
	if err != nil {
		return false
	}
	defer func() { dir.Close() }()
	for _, s := range path {
		next, err := dir.child(s.name)
		if err == nil {
			if next.attr.ID.Inode == s.inode {
				dir.Close()
				dir = next
				continue
			}
			next.Close()
		}
		read := 0
		_ = dir.list(true, func(e entry) bool { // on failure, the search takes over
			mended = e.inode == s.inode && e.name != s.name
			read++
			return !mended && read < maxNearby && ctx.Err() == nil
		})
		return mended
	}
	return false
}
