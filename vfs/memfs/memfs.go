// Package memfs is a complete [vfs.FS] held in memory, for tests and scratch space.
//
// It has every type of object, hard links and sparse files. It starts no
// goroutines, so it works inside testing/synctest. Reading does not move the
// access time. A node whose object has been deleted still answers Stat, with
// no links, but its contents are gone and using them fails with [vfs.ErrStale].
package memfs

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	defaultMaxBytes = 1 << 30
	defaultMaxFiles = 1 << 20
	maxTarget       = 4095 // bytes in a symbolic link, as on Linux
)

// Options configures a file system. The zero value works.
type Options struct {
	// MaxBytes limits the storage for files and symbolic links, counted in
	// blocks of 512 bytes. Holes are free. The default is 1 GiB.
	// Past it, changes fail with ErrNoSpace.
	MaxBytes uint64

	// MaxFiles limits the objects, the root included; each further hard link
	// counts as one too. The default is 1,048,576.
	// Past it, changes fail with ErrNoSpace.
	MaxFiles uint64

	// Now is the clock, and must be safe for concurrent use. The default is time.Now.
	Now func() time.Time

	// RootMode is the mode of the top directory. The default is 0777.
	RootMode vfs.Mode

	// RootUID and RootGID own the top directory.
	RootUID, RootGID uint32
}

// FS is a file system in memory. It is safe for concurrent use: changes to
// names take turns, and everything else locks only the object concerned.
type FS struct {
	clock        func() time.Time
	generation   uint32 // random, so that the IDs of another instance are stale here
	root         *inode
	bytes, files quota

	// names is held for every change to a directory. Only its holder may lock
	// several inodes at once, so their order does not matter.
	names     sync.Mutex
	lastInode uint64

	inodes sync.Map // inode number -> *inode, for the living
}

var _ vfs.FS = (*FS)(nil)

// New returns an empty file system.
func New(opts Options) *FS {
	f := &FS{clock: opts.Now, generation: rand.Uint32()} //nolint:gosec // not a secret
	if f.clock == nil {
		f.clock = time.Now
	}
	f.bytes.limit = cmp.Or(opts.MaxBytes, defaultMaxBytes)
	f.files.limit = cmp.Or(opts.MaxFiles, defaultMaxFiles)
	f.files.take(1)
	spec := vfs.Spec{Type: vfs.Directory, Mode: cmp.Or(opts.RootMode, 0o777), UID: opts.RootUID, GID: opts.RootGID}
	f.root = f.newInode(spec, nil, f.now())
	f.root.parent = f.root
	return f
}

// Root returns the ID of the top directory.
func (f *FS) Root() vfs.ID { return f.root.id }

// Open finds an object, or fails with ErrStale. It never waits for long, so it ignores the context.
func (f *FS) Open(_ context.Context, id vfs.ID, _ vfs.Purpose) (vfs.Node, error) {
	found, ok := f.inodes.Load(id.Inode)
	if !ok || id.Generation != f.generation {
		return nil, vfs.ErrStale
	}
	return f.open(found.(*inode)), nil
}

// Usage reports the limits and what is left of them.
func (f *FS) Usage(context.Context) (vfs.Usage, error) {
	free := f.bytes.free()
	return vfs.Usage{
		TotalBytes: f.bytes.limit, FreeBytes: free, AvailableBytes: free,
		TotalFiles: f.files.limit, FreeFiles: f.files.free(),
	}, nil
}

// Traits reports a writable backend that keeps owners.
func (f *FS) Traits() vfs.Traits { return vfs.Traits{} }

// now drops the monotonic reading, which no stored timestamp has.
func (f *FS) now() time.Time { return f.clock().Round(0) }

// inode is one object.
type inode struct {
	id     vfs.ID
	kind   vfs.Type
	target string

	mu    sync.RWMutex
	attr  vfs.Attr
	pages map[uint64][]byte // of a regular file, by page number

	// These and attr.Links change under both FS.names and mu, so either lock is enough to read them.
	entries map[string]*inode
	parent  *inode
}

// newInode makes an object that the caller, who holds f.names, has paid for.
func (f *FS) newInode(spec vfs.Spec, parent *inode, now time.Time) *inode {
	f.lastInode++
	in := &inode{id: vfs.ID{Inode: f.lastInode, Generation: f.generation}, kind: spec.Type}
	in.attr = vfs.Attr{
		ID: in.id, Type: spec.Type, Mode: spec.Mode & vfs.ModeMask, Links: 1,
		UID: spec.UID, GID: spec.GID, Accessed: now, Modified: now, Changed: now,
	}
	switch spec.Type {
	case vfs.Directory:
		in.entries, in.parent = map[string]*inode{}, parent
		in.attr.Links, in.attr.Size = 2, directorySize
	case vfs.Symlink:
		in.target = spec.Target
		in.attr.Mode, in.attr.Size, in.attr.Used = 0o777, uint64(len(spec.Target)), storageFor(spec)
	case vfs.BlockDevice, vfs.CharDevice:
		in.attr.Device = spec.Device
	}
	f.inodes.Store(in.id.Inode, in)
	return in
}

func (in *inode) deleted() bool { return in.attr.Links == 0 }

func (in *inode) touch(now time.Time) { in.attr.Modified, in.attr.Changed = now, now }

// quota counts the use of something limited.
type quota struct {
	limit uint64
	used  atomic.Uint64
}

// take claims all of n, or nothing.
func (q *quota) take(n uint64) bool {
	for {
		used := q.used.Load()
		if n > q.limit-used {
			return false
		}
		if n == 0 || q.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

func (q *quota) release(n uint64) { q.used.Add(-n) }

func (q *quota) free() uint64 { return q.limit - q.used.Load() }
