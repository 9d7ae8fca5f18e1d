//go:build linux || darwin || freebsd

package osfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/vfs"
)

// Options configures an [FS]. The zero value is ready to use.
type Options struct {
	// IndexFile saves where objects were last seen, which spares a search after a
	// restart. It belongs outside the tree, and is replaced if it is not a valid
	// index. Empty means memory only.
	IndexFile string

	// IndexBytes bounds the memory of the index. Zero means 128 MiB, which holds
	// about 1.3 million names.
	IndexBytes int

	// SearchEntries bounds the names that a search of the tree covers, at 8 bytes
	// of memory each. Zero means 10 million.
	SearchEntries int

	// Logger receives warnings. Nil means [slog.Default].
	Logger *slog.Logger
}

// FS is a directory of the host. It is safe for concurrent use.
type FS struct {
	host     *host
	root     vfs.ID
	uid      uint32
	log      *slog.Logger
	index    *index
	searcher *searcher
	watches  watches
	pins     pins

	// names is held by Rename, and shared by whoever records where an object is,
	// so that our own renames never leave the index wrong.
	names sync.RWMutex

	// modes is held by openAsOwner, and shared by whoever reads or sets a mode, so
	// that its temporary mode is never seen and undoes no change.
	modes sync.RWMutex

	mountWarning sync.Once
	closed       atomic.Bool
}

var _ vfs.FS = (*FS)(nil)

// New opens the tree at dir, which may itself be named through symbolic links.
func New(dir string, options Options) (*FS, error) {
	return newFS(dir, options, false)
}

// newFS is New, but can do without the system calls that old kernels lack.
func newFS(dir string, options Options, oldKernel bool) (*FS, error) {
	if options.IndexBytes < 0 || options.SearchEntries < 0 {
		return nil, errors.New("osfs: IndexBytes and SearchEntries must not be negative")
	}
	h, err := openHost(dir, oldKernel)
	if err != nil {
		return nil, fmt.Errorf("open %q: %w", dir, err)
	}
	attr, err := h.identify(h.root)
	if err != nil {
		h.close()
		return nil, fmt.Errorf("identify %q: %w", dir, err)
	}
	f := &FS{
		host: h,
		root: attr.ID,
		uid:  uint32(os.Geteuid()),
		log:  cmp.Or(options.Logger, slog.Default()).With("dir", dir),
	}
	if h.reusesIDs() {
		f.log.Warn("this file system gives no inode generations, so the handle of a deleted file may come to name a new one; in a container, export a volume instead")
	}
	f.index = newIndex(f.root.Inode, cmp.Or(options.IndexBytes, 128<<20), openStore(options.IndexFile, f.log))
	f.searcher = newSearcher(f, cmp.Or(options.SearchEntries, 10_000_000))
	return f, nil
}

// Close saves the index and releases the tree. Call it after all other calls
// have returned and all nodes are closed.
func (f *FS) Close() error {
	if f.closed.Swap(true) {
		return nil
	}
	f.watches.close()
	f.pins.close()
	f.searcher.close()
	f.index.close()
	f.host.close()
	return nil
}

// Root returns the ID of the top directory.
func (f *FS) Root() vfs.ID { return f.root }

// Traits reports FixedOwner unless the process runs as root.
func (f *FS) Traits() vfs.Traits { return vfs.Traits{FixedOwner: !f.privileged()} }

func (f *FS) privileged() bool { return f.uid == 0 }

// Usage reports the size of the file system that holds the tree.
func (f *FS) Usage(context.Context) (vfs.Usage, error) {
	if f.closed.Load() {
		return vfs.Usage{}, fs.ErrClosed
	}
	usage, err := f.host.usage()
	return usage, translate(err)
}

// Open finds an object. It gives ErrBusy if it cannot tell, before ctx ends and
// within the limits of a search, whether the object is still in the tree.
func (f *FS) Open(ctx context.Context, id vfs.ID, _ vfs.Purpose) (vfs.Node, error) {
	if f.closed.Load() {
		return nil, fs.ErrClosed
	}
	if n := f.openPinned(ctx, id); n != nil {
		return n, nil
	}
	n, err := f.locate(ctx, id)
	if err == nil {
		f.pinFound(n)
	}
	return public(n, err)
}

// public prepares a result for callers outside the package.
func public(n *node, err error) (vfs.Node, error) {
	if err != nil {
		return nil, translate(err)
	}
	return n, nil
}
