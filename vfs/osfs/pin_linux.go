package osfs

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// pinLifetime is how often unused pins are dropped. It is short because a pin keeps
	// the space of a file that the host has removed.
	pinLifetime = time.Second

	maxPins = 4096

	// Past this depth one walk by the kernel is quicker than a look at each name.
	maxPinDepth = 6
)

var pinEpoch = time.Now()

// pinsInUse counts the pins of all trees, which share the process's descriptors.
var pinsInUse atomic.Int64

// pinLimit gives pins, at two descriptors each, a quarter of what the process may have.
var pinLimit = sync.OnceValue(func() int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 0
	}
	return int64(min(limit.Cur/8, maxPins))
})

// pin keeps a busy object open between operations. Nothing else about it is cached:
// each use needs a look at its name, and those above it, to see that it is still in the tree,
// and takes its attributes from that look. While it is open its inode number cannot
// be reused, so the number alone identifies it.
type pin struct {
	ref    ref
	id     vfs.ID
	parent *pin   // nil at the root
	name   string // with a zero byte after it
	depth  int

	reader  atomic.Int32 // a descriptor for reading, or noFD
	holders atomic.Int32 // the table, nodes, and pins below
	used    atomic.Bool
	seen    atomic.Int64 // when it was last found in place, from pinEpoch
}

func (p *pin) release() {
	for ; p != nil && p.holders.Add(-1) == 0; p = p.parent {
		p.ref.close()
		closeFD(int(p.reader.Load()))
		pinsInUse.Add(-1)
	}
}

type pinName struct {
	parent *pin
	name   string
}

func (p *pin) key() pinName { return pinName{p.parent, p.name[:len(p.name)-1]} }

// pins is a tree's pins.
type pins struct {
	mu      sync.RWMutex
	byInode map[uint64]*pin
	byName  map[pinName]*pin
	sweeper *time.Timer
	closed  bool
}

// find returns a pin, which the caller must release, or nil.
func (t *pins) find(inode uint64) *pin {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byInode[inode].hold()
}

// findEntry is find by name.
func (t *pins) findEntry(dir *pin, name string) *pin {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byName[pinName{dir, name}].hold()
}

// removeLocked takes a pin, if any, out of the table. The caller must release it.
func (t *pins) removeLocked(inode uint64) *pin {
	p := t.byInode[inode]
	if delete(t.byInode, inode); p != nil && t.byName[p.key()] == p {
		delete(t.byName, p.key())
	}
	return p
}

func (p *pin) hold() *pin {
	if p != nil {
		p.holders.Add(1)
		if !p.used.Load() {
			p.used.Store(true)
		}
	}
	return p
}

func (t *pins) add(p *pin) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	if t.sweeper == nil {
		t.byInode, t.byName = make(map[uint64]*pin), make(map[pinName]*pin)
		t.sweeper = time.AfterFunc(pinLifetime, t.sweep)
	}
	t.removeLocked(p.id.Inode).release()
	t.byInode[p.id.Inode], t.byName[p.key()] = p, p
	p.holders.Add(1)
}

func (t *pins) drop(inode uint64) {
	t.mu.Lock()
	p := t.removeLocked(inode)
	t.mu.Unlock()
	p.release()
}

func (t *pins) sweep() { t.dropAll(false) }

func (t *pins) close() { t.dropAll(true) }

func (t *pins) dropAll(closing bool) {
	var idle []*pin
	t.mu.Lock()
	t.closed = t.closed || closing
	for inode, p := range t.byInode {
		if !p.used.Swap(false) || closing {
			idle = append(idle, t.removeLocked(inode))
		}
	}
	if len(t.byInode) > 0 {
		t.sweeper.Reset(pinLifetime)
	} else if t.sweeper != nil {
		t.sweeper.Stop()
		t.sweeper = nil
	}
	t.mu.Unlock()
	for _, p := range idle { // the last close of a removed file can be slow
		p.release()
	}
}

// look reads the attributes under a name that ends in a zero byte. It follows nothing and allocates nothing.
func (f *FS) look(dir ref, name string, st *unix.Statx_t) error {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT
	f.modes.RLock()
	defer f.modes.RUnlock()
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(dir.fd), uintptr(unsafe.Pointer(unsafe.StringData(name))),
		flags, unix.STATX_BASIC_STATS|unix.STATX_MNT_ID, uintptr(unsafe.Pointer(st)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

func (f *FS) shows(st *unix.Statx_t, p *pin) bool {
	return st.Ino == p.id.Inode && st.Mnt_id == f.host.mount && st.Nlink > 0 && unix.Mkdev(st.Dev_major, st.Dev_minor) == f.host.device
}

// isInPlace reports whether a pin below the root is where it was, and leaves its attributes in st.
// Calls that arrived together share one look at each name.
func (f *FS) isInPlace(p *pin, st *unix.Statx_t, asked time.Duration) bool {
	seen, dir := time.Since(pinEpoch), p.parent
	if !dir.isKnownAt(asked) && !f.isInPlace(dir, st, asked) || f.look(dir.ref, p.name, st) != nil || !f.shows(st, p) {
		return false
	}
	if dir.parent != nil { // it is no fresher than the look at those above it
		seen = min(seen, time.Duration(dir.seen.Load()))
	}
	p.seen.Store(int64(seen))
	return true
}

func (p *pin) isKnownAt(asked time.Duration) bool {
	return p.parent == nil || time.Duration(p.seen.Load()) > asked
}

var pinnedNodes = sync.Pool{New: func() any { return new(node) }}

// nodeOf takes over a hold on p.
func (f *FS) nodeOf(ctx context.Context, p *pin, attr vfs.Attr) *node {
	n := pinnedNodes.Get().(*node)
	*n = node{fs: f, ctx: ctx, ref: p.ref, pin: p, pooled: true, reader: noFD, writer: noFD, attr: attr}
	n.attr.ID = p.id
	return n
}

func attrOfStatx(st *unix.Statx_t) vfs.Attr {
	when := func(t unix.StatxTimestamp) time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }
	return vfs.Attr{
		Type: typeOf(uint32(st.Mode)), Mode: vfs.Mode(st.Mode) & vfs.ModeMask, Links: st.Nlink, UID: st.Uid, GID: st.Gid,
		Size: st.Size, Used: st.Blocks * 512, Accessed: when(st.Atime), Modified: when(st.Mtime), Changed: when(st.Ctime),
	}
}

// unpin ends a node's use of its pin.
func (n *node) unpin() {
	if n.pin.release(); n.pooled {
		n.fs, n.ctx, n.pin = nil, nil, nil
		pinnedNodes.Put(n)
	}
}

// openPinned returns nil unless the object is pinned, and still in its place.
func (f *FS) openPinned(ctx context.Context, id vfs.ID) *node {
	p := f.pins.find(id.Inode)
	if p == nil {
		return nil
	}
	if p.id == id {
		asked := time.Duration(math.MaxInt64)
		if call, ok := ctx.(interface{ Received() time.Time }); ok {
			asked = call.Received().Sub(pinEpoch)
		}
		if attr, ok := f.statPinned(p, asked); ok {
			return f.nodeOf(ctx, p, attr)
		}
		f.pins.drop(id.Inode)
	}
	p.release()
	return nil
}

func (f *FS) statPinned(p *pin, asked time.Duration) (_ vfs.Attr, inPlace bool) {
	if !p.isKnownAt(asked) {
		var st unix.Statx_t
		inPlace = f.isInPlace(p, &st, asked)
		return attrOfStatx(&st), inPlace
	}
	var st unix.Stat_t
	f.modes.RLock()
	defer f.modes.RUnlock()
	err := f.host.stat(p.ref, &st)
	return attrOf(&st), err == nil && st.Nlink > 0
}

// lookupPinned returns nil if the entry has to be opened afresh.
func (n *node) lookupPinned(name string) *node {
	if n.pin == nil {
		return nil
	}
	p := n.fs.pins.findEntry(n.pin, name)
	if p == nil {
		return nil
	}
	var st unix.Statx_t
	if n.fs.look(n.ref, p.name, &st) == nil && n.fs.shows(&st, p) {
		return n.fs.nodeOf(n.ctx, p, attrOfStatx(&st))
	}
	p.release()
	return nil
}

// mayPin leaves out file systems on which an inode number can change or be shared.
func (f *FS) mayPin(n *node, depth int) bool {
	h := f.host
	return h.hasStatx && h.scheme == byHandle && h.magic != unix.OVERLAYFS_SUPER_MAGIC && depth <= maxPinDepth &&
		(n.attr.Type == vfs.Regular || n.attr.Type == vfs.Directory) && pinsInUse.Load() < pinLimit()
}

// pinUnder gives a node's descriptor to a new pin, if there is room.
func (n *node) pinUnder(parent *pin, name string) {
	p := &pin{ref: n.ref, id: n.attr.ID, parent: parent}
	if parent != nil {
		p.depth = parent.depth + 1
	}
	if !n.fs.mayPin(n, p.depth) {
		return
	}
	if p.name = name + "\x00"; parent != nil {
		parent.holders.Add(1)
	}
	p.reader.Store(noFD)
	p.holders.Store(1)
	pinsInUse.Add(1)
	n.pin = p
	n.fs.pins.add(p)
}

// pinFound pins a node that was found by its path, and the directories above it.
func (f *FS) pinFound(n *node) {
	if !f.mayPin(n, len(n.path)) {
		return
	}
	if len(n.path) == 0 {
		n.pinUnder(nil, "")
		return
	}
	above, inode := n.path[:len(n.path)-1], f.root.Inode
	if len(above) > 0 {
		inode = above[len(above)-1].inode
	}
	parent := f.pins.find(inode)
	if parent == nil {
		dir, err := f.openPath(n.ctx, above)
		if err != nil {
			return
		}
		dir.path = above
		f.pinFound(dir)
		if parent = dir.pin; parent != nil {
			parent.holders.Add(1)
		}
		dir.Close()
	}
	if parent != nil { // if it is the wrong one, the first use finds that out
		n.pinUnder(parent, n.path[len(above)].name)
		parent.release()
	}
}

// readDescriptor returns a descriptor that the node need not close.
func (n *node) readDescriptor() (int, error) {
	if n.pin != nil {
		if fd := n.pin.reader.Load(); fd != noFD {
			return int(fd), nil
		}
	}
	if err := n.open(&n.reader, unix.O_RDONLY); err != nil {
		return noFD, err
	}
	fd := n.reader
	if n.pin != nil && n.pin.reader.CompareAndSwap(noFD, int32(fd)) {
		n.reader = noFD
	}
	return fd, nil
}
