package memfs

import (
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// directorySize is the size that every directory reports.
const directorySize = 4096

// checkDir says why the object cannot be used as a directory.
func (in *inode) checkDir() error {
	switch {
	case in.kind != vfs.Directory:
		return vfs.ErrNotDir
	case in.deleted():
		return vfs.ErrStale
	}
	return nil
}

// find returns the entry of that name, or nil if the name is free.
func (in *inode) find(name string) (*inode, error) {
	if err := vfs.CheckName(name); err != nil {
		return nil, err
	}
	return in.entries[name], in.checkDir()
}

func (in *inode) entry(name string) (*inode, error) {
	child, err := in.find(name)
	if err == nil && child == nil {
		err = vfs.ErrNotExist
	}
	return child, err
}

func (in *inode) checkFree(name string) error {
	child, err := in.find(name)
	if err == nil && child != nil {
		err = vfs.ErrExist
	}
	return err
}

func (n *node) Lookup(name string) (vfs.Node, error) {
	for {
		n.inode.mu.RLock()
		child, err := n.inode.entry(name)
		n.inode.mu.RUnlock()
		if err != nil {
			return nil, err
		}
		// If the child has just been deleted, the name may have a new owner.
		if found := n.fs.open(child); found.attr.Links > 0 {
			return found, nil
		}
	}
}

func (n *node) Parent() (vfs.Node, error) {
	n.inode.mu.RLock()
	parent, err := n.inode.parent, n.inode.checkDir()
	n.inode.mu.RUnlock()
	if err != nil {
		return nil, err
	}
	return n.fs.open(parent), nil
}

func (n *node) ReadDir(yield func(vfs.DirEntry) bool) error {
	// Yield from a copy, so that a slow caller holds up nobody.
	n.inode.mu.RLock()
	err := n.inode.checkDir()
	list := make([]vfs.DirEntry, 0, len(n.inode.entries))
	for name, child := range n.inode.entries {
		list = append(list, vfs.DirEntry{Name: name, Inode: child.id.Inode})
	}
	n.inode.mu.RUnlock()
	slices.Values(list)(yield)
	return err
}

func checkSpec(spec vfs.Spec) error {
	switch {
	case spec.Type < vfs.Regular || spec.Type > vfs.FIFO:
		return vfs.ErrInvalid
	case spec.Type != vfs.Symlink:
		return nil
	case spec.Target == "" || strings.Contains(spec.Target, "\x00"):
		return vfs.ErrInvalid
	case len(spec.Target) > maxTarget:
		return vfs.ErrNameTooLong
	}
	return nil
}

// storageFor returns the bytes that a new object uses.
func storageFor(spec vfs.Spec) uint64 {
	if spec.Type != vfs.Symlink {
		return 0
	}
	return wholeBlocks(uint64(len(spec.Target)))
}

func (n *node) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	f, dir := n.fs, n.inode
	f.names.Lock()
	defer f.names.Unlock()
	if err := dir.checkFree(name); err != nil {
		return nil, err
	}
	if err := checkSpec(spec); err != nil {
		return nil, err
	}
	if !f.files.take(1) {
		return nil, vfs.ErrNoSpace
	}
	if !f.bytes.take(storageFor(spec)) {
		f.files.release(1)
		return nil, vfs.ErrNoSpace
	}
	defer lock(dir)()
	now := f.now()
	child := f.newInode(spec, dir, now)
	dir.attach(name, child, now)
	return f.open(child), nil
}

// own returns the inode of a node that belongs to this file system.
func (f *FS) own(other vfs.Node) (*inode, error) {
	n, ok := other.(*node)
	if !ok || n.fs != f {
		return nil, vfs.ErrCrossDevice
	}
	return n.inode, nil
}

func (n *node) Link(name string, target vfs.Node) error {
	f, dir := n.fs, n.inode
	child, err := f.own(target)
	if err != nil {
		return err
	}
	f.names.Lock()
	defer f.names.Unlock()
	switch err := dir.checkFree(name); {
	case err != nil:
		return err
	case child.kind == vfs.Directory:
		return vfs.ErrIsDir
	case child.deleted():
		return vfs.ErrStale
	case !f.files.take(1):
		return vfs.ErrNoSpace
	}
	defer lock(dir, child)()
	now := f.now()
	dir.attach(name, child, now)
	child.attr.Links++
	child.attr.Changed = now
	return nil
}

func (n *node) Remove(name string) error { return n.remove(name, false) }

func (n *node) RemoveDir(name string) error { return n.remove(name, true) }

func (n *node) remove(name string, wantDir bool) error {
	f, dir := n.fs, n.inode
	f.names.Lock()
	defer f.names.Unlock()
	child, err := dir.entry(name)
	if err != nil {
		return err
	}
	if err := child.checkRemovable(wantDir); err != nil {
		return err
	}
	defer lock(dir, child)()
	f.unlink(dir, name, f.now())
	return nil
}

func (in *inode) checkRemovable(wantDir bool) error {
	switch isDir := in.kind == vfs.Directory; {
	case isDir && !wantDir:
		return vfs.ErrIsDir
	case !isDir && wantDir:
		return vfs.ErrNotDir
	case len(in.entries) > 0:
		return vfs.ErrNotEmpty
	}
	return nil
}

func (n *node) Rename(name string, toDir vfs.Node, toName string) error {
	f, from := n.fs, n.inode
	to, err := f.own(toDir)
	if err != nil {
		return err
	}
	f.names.Lock()
	defer f.names.Unlock()
	replaced, err := to.find(toName)
	if err != nil {
		return err
	}
	moved, err := from.entry(name)
	switch {
	case err != nil:
		return err
	case moved == replaced:
		return nil
	case moved.holds(to):
		return vfs.ErrInvalid
	case replaced == nil:
	case replaced.holds(from):
		return vfs.ErrNotEmpty
	default:
		if err := replaced.checkRemovable(moved.kind == vfs.Directory); err != nil {
			return err
		}
	}

	defer lock(from, to, moved, replaced)()
	now := f.now()
	if replaced != nil {
		f.unlink(to, toName, now)
	}
	from.detach(name, now)
	to.attach(toName, moved, now)
	if moved.kind == vfs.Directory {
		moved.parent = to
	}
	moved.attr.Changed = now
	return nil
}

// holds reports whether dir is in, or lies beneath it.
func (in *inode) holds(dir *inode) bool {
	if in.kind != vfs.Directory {
		return false
	}
	for dir != in && dir != dir.parent {
		dir = dir.parent
	}
	return dir == in
}

// lock locks each distinct inode, skipping nil, for the holder of FS.names.
func lock(inodes ...*inode) (unlock func()) {
	locked := inodes[:0]
	for _, in := range inodes {
		if in != nil && !slices.Contains(locked, in) {
			in.mu.Lock()
			locked = append(locked, in)
		}
	}
	return func() {
		for _, in := range locked {
			in.mu.Unlock()
		}
	}
}

func (in *inode) attach(name string, child *inode, now time.Time) {
	in.entries[strings.Clone(name)] = child // name may be part of something large
	if child.kind == vfs.Directory {
		in.attr.Links++
	}
	in.touch(now)
}

func (in *inode) detach(name string, now time.Time) *inode {
	child := in.entries[name]
	delete(in.entries, name)
	if child.kind == vfs.Directory {
		in.attr.Links--
	}
	in.touch(now)
	return child
}

// unlink removes an entry, and its object if that has no other name. Both are locked.
func (f *FS) unlink(dir *inode, name string, now time.Time) {
	child := dir.detach(name, now)
	f.files.release(1)
	child.attr.Changed = now
	if child.kind != vfs.Directory && child.attr.Links > 1 {
		child.attr.Links--
		return
	}
	f.inodes.Delete(child.id.Inode)
	f.bytes.release(child.attr.Used)
	child.attr.Links, child.attr.Used, child.pages = 0, 0, nil
}
