//go:build linux || darwin || freebsd

package osfs

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

func (n *node) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	if err := n.checkEntry(name); err != nil {
		return nil, err
	}
	n.fs.names.RLock()
	defer n.fs.names.RUnlock()
	child, err := n.make(name, spec)
	if err != nil {
		return nil, translate(err)
	}
	if err := child.finish(spec); err != nil {
		n.undoCreate(name, child)
		child.Close()
		return nil, translate(err)
	}
	n.record(name, child)
	return child, nil
}

// make creates an object with no set-id bit and, if it is to change owner, no
// access for others.
func (n *node) make(name string, spec vfs.Spec) (*node, error) {
	mode := uint32(spec.Mode & 0o777)
	if n.fs.privileged() {
		mode &= 0o700
	}
	var err error
	switch spec.Type {
	case vfs.Regular:
		return n.makeFile(name, mode)
	case vfs.Directory:
		err = unix.Mkdirat(n.ref.fd, name, mode)
	case vfs.Symlink:
		if spec.Target == "" || strings.ContainsRune(spec.Target, 0) {
			return nil, vfs.ErrInvalid
		}
		err = unix.Symlinkat(spec.Target, n.ref.fd, name)
	case vfs.BlockDevice, vfs.CharDevice:
		err = makeSpecial(n.ref.fd, name, formats[spec.Type]|mode, spec.Device)
	case vfs.FIFO, vfs.Socket:
		err = makeSpecial(n.ref.fd, name, formats[spec.Type]|mode, vfs.Device{})
	default:
		err = vfs.ErrInvalid
	}
	if err != nil {
		return nil, err
	}
	child, err := n.child(name)
	if err != nil {
		return nil, err
	}
	if !child.looksNew(spec) {
		child.Close()
		return nil, vfs.ErrExist
	}
	return child, nil
}

func (n *node) makeFile(name string, mode uint32) (*node, error) {
	fd, err := openAt(n.ref.fd, name, unix.O_CREAT|unix.O_EXCL|unix.O_NOFOLLOW|unix.O_RDWR, mode)
	if err != nil {
		return nil, err
	}
	var child *node
	r, err := n.fs.host.adopt(fd, n.ref, name)
	if err == nil {
		child, err = n.fs.newNode(n.ctx, r)
	}
	if err != nil {
		closeFD(fd)
		return nil, err
	}
	child.writer = fd
	return child, nil
}

// looksNew guards the types that are created and then opened by name: root must
// not give away something that the host swapped in between the two.
func (n *node) looksNew(spec vfs.Spec) bool {
	switch {
	case n.attr.Type != spec.Type:
		return false
	case !n.fs.privileged():
		return true
	case n.attr.UID != n.fs.uid:
		return false
	case spec.Type == vfs.Directory:
		empty := true
		err := n.list(false, func(entry) bool { empty = false; return false })
		return err == nil && empty
	case spec.Type == vfs.BlockDevice || spec.Type == vfs.CharDevice:
		return n.attr.Links == 1 && n.attr.Device == spec.Device
	}
	return n.attr.Links == 1
}

// finish sets the owner and only then the mode, which also undoes the umask.
func (n *node) finish(spec vfs.Spec) error {
	newOwner := n.fs.privileged() && (n.attr.UID != spec.UID || n.attr.GID != spec.GID)
	if newOwner {
		if err := n.chown(&spec.UID, &spec.GID); err != nil {
			return err
		}
	} else if n.attr.Mode == spec.Mode {
		return nil
	}
	if err := n.chmod(spec.Mode); err != nil {
		return err
	}
	_, err := n.Stat()
	return err
}

// undoCreate removes a half-made object, if it still has the name.
func (n *node) undoCreate(name string, child *node) {
	current, err := n.child(name)
	if err != nil {
		return
	}
	defer current.Close()
	if current.attr.ID != child.attr.ID {
		return
	}
	flags := 0
	if child.attr.Type == vfs.Directory {
		flags = unix.AT_REMOVEDIR
	}
	_ = unix.Unlinkat(n.ref.fd, name, flags) // the caller reports the first failure
}
