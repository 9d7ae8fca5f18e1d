package memfs

import (
	"math"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// node is an inode held open.
type node struct {
	fs    *FS
	inode *inode
	attr  vfs.Attr
}

func (f *FS) open(in *inode) *node {
	in.mu.RLock()
	defer in.mu.RUnlock()
	return &node{fs: f, inode: in, attr: in.attr}
}

func (n *node) Attr() vfs.Attr { return n.attr }

func (n *node) Stat() (vfs.Attr, error) {
	n.inode.mu.RLock()
	defer n.inode.mu.RUnlock()
	n.attr = n.inode.attr
	return n.attr, nil
}

func (n *node) ReadLink() (string, error) {
	if n.inode.kind != vfs.Symlink {
		return "", vfs.ErrInvalid
	}
	return n.inode.target, nil
}

func (n *node) SetAttr(changes vfs.Changes) error {
	in := n.inode
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.deleted() {
		return vfs.ErrStale
	}
	if changes == (vfs.Changes{}) {
		return nil
	}
	now := n.fs.now()
	if changes.Size != nil {
		if err := in.checkData(0); err != nil {
			return err
		}
		if *changes.Size > math.MaxInt64 {
			return vfs.ErrTooLarge
		}
		n.fs.bytes.release(in.truncate(*changes.Size))
		in.attr.Modified = now
	}
	if changes.UID != nil {
		in.attr.UID = *changes.UID
	}
	if changes.GID != nil {
		in.attr.GID = *changes.GID
	}
	if changes.Mode != nil && in.kind != vfs.Symlink {
		in.attr.Mode = *changes.Mode & vfs.ModeMask
	}
	setTime(&in.attr.Accessed, changes.Accessed, now)
	setTime(&in.attr.Modified, changes.Modified, now)
	in.attr.Changed = now
	return nil
}

func setTime(stamp *time.Time, to *vfs.NewTime, now time.Time) {
	switch {
	case to == nil:
	case to.Now:
		*stamp = now
	default:
		*stamp = to.Time.Round(0)
	}
}

func (n *node) Sync() error { return nil }

func (n *node) Close() {}
