package server_test

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/vfs"
)

// spyFS records what is done to a backend, and can make it seem different.
// Set its fields before serving it.
type spyFS struct {
	vfs.FS
	fixedOwner bool            // new objects belong to spyOwner
	inodeBase  uint64          // added to every inode number
	usage      vfs.Usage       // reported in place of the real one
	alter      func(*vfs.Attr) // changes the attributes that are reported

	open atomic.Int64 // nodes

	mu      sync.Mutex
	hook    func(op string) error
	ops     map[string]int
	dirty   map[vfs.ID]bool // changed since their last Sync
	entries int             // given by ReadDir
}

const spyOwner = 500

func newSpy() *spyFS {
	return &spyFS{FS: newMemFS(), ops: map[string]int{}, dirty: map[vfs.ID]bool{}}
}

// before has hook run ahead of each change and Sync, which fails with its error.
func (f *spyFS) before(hook func(op string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

func (f *spyFS) count(op string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.ops[op]
}

func (f *spyFS) unsynced() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.dirty)
}

func (f *spyFS) entriesRead() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.entries
}

func (f *spyFS) do(op string, run func() error, touched ...vfs.Node) error {
	f.mu.Lock()
	hook := f.hook
	f.ops[op]++
	f.mu.Unlock()
	if hook != nil {
		if err := hook(op); err != nil {
			return err
		}
	}
	if err := run(); err != nil {
		return err
	}
	f.mark(op != "Sync", touched...)
	return nil
}

func (f *spyFS) mark(dirty bool, nodes ...vfs.Node) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, n := range nodes {
		if f.dirty[n.Attr().ID] = true; !dirty {
			delete(f.dirty, n.Attr().ID)
		}
	}
}

func (f *spyFS) Traits() vfs.Traits { return vfs.Traits{FixedOwner: f.fixedOwner} }

func (f *spyFS) Usage(context.Context) (vfs.Usage, error) { return f.usage, nil }

func (f *spyFS) Root() vfs.ID {
	id := f.FS.Root()
	id.Inode += f.inodeBase
	return id
}

func (f *spyFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	id.Inode -= f.inodeBase
	return f.wrap(f.FS.Open(ctx, id, purpose))
}

func (f *spyFS) wrap(node vfs.Node, err error) (vfs.Node, error) {
	if err != nil {
		return nil, err
	}
	f.open.Add(1)
	return spyNode{node, f}, nil
}

type spyNode struct {
	vfs.Node
	fs *spyFS
}

func (n spyNode) Close() {
	n.fs.open.Add(-1)
	n.Node.Close()
}

func (n spyNode) Attr() vfs.Attr {
	attr := n.Node.Attr()
	attr.ID.Inode += n.fs.inodeBase
	if n.fs.alter != nil {
		n.fs.alter(&attr)
	}
	return attr
}

func (n spyNode) Stat() (vfs.Attr, error) {
	_, err := n.Node.Stat()
	return n.Attr(), err
}

func (n spyNode) Lookup(name string) (vfs.Node, error) { return n.fs.wrap(n.Node.Lookup(name)) }

func (n spyNode) Parent() (vfs.Node, error) { return n.fs.wrap(n.Node.Parent()) }

func (n spyNode) ReadDir(yield func(vfs.DirEntry) bool) error {
	return n.Node.ReadDir(func(entry vfs.DirEntry) bool {
		n.fs.mu.Lock()
		n.fs.entries++
		n.fs.mu.Unlock()
		entry.Inode += n.fs.inodeBase
		return yield(entry)
	})
}

func (n spyNode) Create(name string, spec vfs.Spec) (made vfs.Node, err error) {
	if n.fs.fixedOwner {
		spec.UID, spec.GID = spyOwner, spyOwner
	}
	err = n.fs.do("Create", func() error {
		if made, err = n.fs.wrap(n.Node.Create(name, spec)); err == nil {
			n.fs.mark(true, made)
		}
		return err
	}, n)
	return made, err
}

func (n spyNode) WriteAt(p []byte, offset int64) error {
	return n.fs.do("WriteAt", func() error { return n.Node.WriteAt(p, offset) }, n)
}

func (n spyNode) SetAttr(changes vfs.Changes) error {
	return n.fs.do("SetAttr", func() error { return n.Node.SetAttr(changes) }, n)
}

func (n spyNode) Link(name string, target vfs.Node) error {
	return n.fs.do("Link", func() error { return n.Node.Link(name, target.(spyNode).Node) }, n, target)
}

func (n spyNode) Remove(name string) error {
	return n.fs.do("Remove", func() error { return n.Node.Remove(name) }, n)
}

func (n spyNode) RemoveDir(name string) error {
	return n.fs.do("RemoveDir", func() error { return n.Node.RemoveDir(name) }, n)
}

func (n spyNode) Rename(name string, to vfs.Node, toName string) error {
	return n.fs.do("Rename", func() error { return n.Node.Rename(name, to.(spyNode).Node, toName) }, n, to)
}

func (n spyNode) Sync() error { return n.fs.do("Sync", n.Node.Sync, n) }
