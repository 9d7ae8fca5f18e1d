//go:build linux || darwin || freebsd

package osfs

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// checkEntry fails unless n is a directory and name could be in it.
func (n *node) checkEntry(name string) error {
	if n.attr.Type != vfs.Directory {
		return vfs.ErrNotDir
	}
	return vfs.CheckName(name)
}

// child opens an entry without telling the index.
func (n *node) child(name string) (*node, error) {
	r, err := n.fs.host.child(n.ref, name)
	if err != nil {
		return nil, err
	}
	return n.fs.newNode(n.ctx, r)
}

// record notes that child is in n under name. The caller holds FS.names.
func (n *node) record(name string, child *node) {
	n.fs.index.remember(n.attr.ID.Inode, step{child.attr.ID.Inode, name}, child.attr.Type == vfs.Directory)
	n.fs.searcher.sighted(child.attr.ID)
}

func (n *node) Lookup(name string) (vfs.Node, error) {
	if err := n.checkEntry(name); err != nil {
		return nil, err
	}
	n.fs.names.RLock()
	defer n.fs.names.RUnlock()
	if child := n.lookupPinned(name); child != nil { // the index had its place when it was pinned
		return child, nil
	}
	child, err := n.child(name)
	if err == nil {
		n.record(name, child)
		if n.pin != nil {
			child.pinUnder(n.pin, name)
		}
	} else if errors.Is(err, errMountPoint) {
		n.fs.mountWarning.Do(func() {
			n.fs.log.Warn("mount points inside an export are not crossed; export each one separately", "name", name)
		})
	}
	return public(child, err)
}

func (n *node) Parent() (vfs.Node, error) {
	if n.attr.Type != vfs.Directory {
		return nil, vfs.ErrNotDir
	}
	return public(n.container())
}

// container opens a directory that holds n. It comes down from the root, because
// ".." leads outside once the host has moved n there.
func (n *node) container() (*node, error) {
	if n.attr.ID == n.fs.root {
		return n.fs.locate(n.ctx, n.fs.root)
	}
	for range maxAttempts {
		self, err := n.fs.locate(n.ctx, n.attr.ID)
		if err != nil {
			return nil, err
		}
		self.Close()
		if dir, err := n.containerOn(self.path); !isAbsent(err) {
			return dir, err
		}
	}
	return nil, vfs.ErrBusy
}

// containerOn opens the last directory on the path of n.
func (n *node) containerOn(path []step) (*node, error) {
	f := n.fs
	f.names.RLock()
	defer f.names.RUnlock()
	if latest, ok := f.index.path(n.attr.ID.Inode); ok {
		path = latest
	}
	// Each step is recorded, as the host may have put a new directory under an old name.
	at, err := f.openPath(n.ctx, nil)
	if err != nil {
		return nil, err
	}
	for i, s := range path {
		next, err := at.child(s.name)
		if err != nil {
			at.Close()
			return nil, err
		}
		at.record(s.name, next)
		if i == len(path)-1 && next.attr.ID == n.attr.ID {
			next.Close()
			return at, nil
		}
		at.Close()
		at = next
	}
	at.Close()
	return nil, errMoved
}

func (n *node) ReadDir(yield func(vfs.DirEntry) bool) error {
	if n.attr.Type != vfs.Directory {
		return vfs.ErrNotDir
	}
	return translate(n.list(false, func(e entry) bool {
		return yield(vfs.DirEntry{Name: e.name, Inode: e.inode})
	}))
}

// list calls yield for each entry until it returns false. If learn is set, the
// entries go to the index too.
func (n *node) list(learn bool, yield func(entry) bool) error {
	l, err := newLister(n)
	if err != nil {
		return err
	}
	defer l.close()
	var batch []entry
	for {
		if learn {
			n.fs.names.RLock()
			batch, err = l.next(batch[:0])
			n.fs.index.learn(n.attr.ID.Inode, batch)
			n.fs.names.RUnlock()
		} else {
			batch, err = l.next(batch[:0])
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		for _, e := range batch {
			if !yield(e) {
				return nil
			}
		}
	}
}

// sibling returns other as a node of the same FS.
func (n *node) sibling(other vfs.Node) (*node, error) {
	if o, ok := other.(*node); ok && o.fs == n.fs {
		return o, nil
	}
	return nil, vfs.ErrCrossDevice
}

func (n *node) Link(name string, target vfs.Node) error {
	if err := n.checkEntry(name); err != nil {
		return err
	}
	object, err := n.sibling(target)
	if err != nil {
		return err
	}
	if object.attr.Type == vfs.Directory {
		return vfs.ErrIsDir
	}
	n.fs.names.RLock()
	defer n.fs.names.RUnlock()
	if err := n.fs.host.link(object.ref, n.ref, name); err != nil {
		return translate(err)
	}
	n.record(name, object) // the old name is the likelier to be removed
	return nil
}

func (n *node) Remove(name string) error { return n.remove(name, 0) }

func (n *node) RemoveDir(name string) error { return n.remove(name, unix.AT_REMOVEDIR) }

func (n *node) remove(name string, flags int) error {
	if err := n.checkEntry(name); err != nil {
		return err
	}
	victim, err := n.child(name)
	if err != nil {
		return translate(err)
	}
	defer victim.Close()
	if flags == 0 && victim.attr.Type == vfs.Directory {
		return vfs.ErrIsDir
	}
	if err := unix.Unlinkat(n.ref.fd, name, flags); err != nil {
		return translateReplacing(err)
	}
	victim.unlinked()
	n.fs.host.outliveBirth(victim.ref)
	return nil
}

// unlinked notes the death of n if it has just lost its last name.
func (n *node) unlinked() {
	n.fs.pins.drop(n.attr.ID.Inode) // or its space would not be free yet
	dead := n.attr.Links == 1 || n.attr.Type == vfs.Directory
	if n.fs.host.countsUnlinked() {
		attr, err := n.Stat()
		dead = err == nil && attr.Links == 0
	}
	if !dead {
		return
	}
	n.fs.searcher.bury(n.attr.ID)
	n.fs.index.forget(n.attr.ID.Inode)
}

func (n *node) Rename(name string, toDir vfs.Node, toName string) error {
	if err := n.checkEntry(name); err != nil {
		return err
	}
	to, err := n.sibling(toDir)
	if err != nil {
		return err
	}
	if err := to.checkEntry(toName); err != nil {
		return err
	}
	victim, err := n.rename(name, to, toName)
	if victim != nil {
		// Freeing a large file is slow, and happens here, outside the lock.
		n.fs.host.outliveBirth(victim.ref)
		victim.Close()
	}
	return translateReplacing(err)
}

// rename returns the object that had the new name, if any, even on failure.
func (n *node) rename(name string, to *node, toName string) (victim *node, err error) {
	n.fs.names.Lock()
	defer n.fs.names.Unlock()
	moved, err := n.child(name)
	if err != nil {
		return nil, err
	}
	defer moved.Close()
	if victim, err = to.child(toName); err != nil && !isAbsent(err) {
		return nil, err
	}
	if err := unix.Renameat(n.ref.fd, name, to.ref.fd, toName); err != nil {
		return victim, err
	}
	to.record(toName, moved)
	if victim != nil && victim.attr.ID != moved.attr.ID {
		victim.unlinked()
	}
	return victim, nil
}

// translateReplacing is translate for the calls in which EEXIST means ENOTEMPTY.
func translateReplacing(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return vfs.ErrNotEmpty
	}
	return translate(err)
}
