//go:build linux || darwin || freebsd

package osfs

import (
	"math"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

func (n *node) SetAttr(changes vfs.Changes) error {
	accessed, accessedOK := timespec(changes.Accessed)
	modified, modifiedOK := timespec(changes.Modified)
	if !accessedOK || !modifiedOK {
		return vfs.ErrInvalid
	}
	// What may refuse the size comes first and the size after the owner, so that
	// a refused change of owner costs no data.
	if changes.Size != nil {
		if err := vfs.CheckData(n.attr.Type, 0); err != nil {
			return err
		}
		if *changes.Size > math.MaxInt64 {
			return vfs.ErrTooLarge
		}
		if err := n.open(&n.writer, unix.O_WRONLY); err != nil {
			return translate(err)
		}
	}
	if changes.UID != nil || changes.GID != nil {
		if err := n.chown(changes.UID, changes.GID); err != nil {
			return translate(err)
		}
	}
	if changes.Size != nil {
		if err := unix.Ftruncate(n.writer, int64(*changes.Size)); err != nil {
			return translate(err)
		}
	}
	if changes.Mode != nil {
		if err := n.chmod(*changes.Mode); err != nil {
			return translate(err)
		}
	}
	if changes.Accessed == nil && changes.Modified == nil {
		return nil
	}
	return translate(n.fs.host.setTimes(n.ref, []unix.Timespec{accessed, modified}))
}

func (n *node) chown(uid, gid *uint32) error {
	ids := [2]int{-1, -1}
	for i, id := range [2]*uint32{uid, gid} {
		if id == nil {
			continue
		}
		if *id == math.MaxUint32 { // the kernel would take it for "leave alone"
			return vfs.ErrInvalid
		}
		ids[i] = int(*id)
	}
	n.fs.modes.RLock() // it clears set-uid, which openAsOwner must not put back
	defer n.fs.modes.RUnlock()
	return n.fs.host.chown(n.ref, ids[0], ids[1])
}

func (n *node) chmod(mode vfs.Mode) error {
	if n.attr.Type == vfs.Symlink {
		return nil
	}
	n.fs.modes.RLock()
	defer n.fs.modes.RUnlock()
	return n.fs.host.chmod(n.ref, mode&vfs.ModeMask)
}

// timespec reports false for a time that the platform cannot hold.
func timespec(t *vfs.NewTime) (unix.Timespec, bool) {
	switch {
	case t == nil:
		return unix.Timespec{Nsec: timeOmit}, true
	case t.Now:
		return unix.Timespec{Nsec: timeNow}, true
	}
	spec, err := unix.TimeToTimespec(t.Time)
	return spec, err == nil
}
