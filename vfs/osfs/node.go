//go:build linux || darwin || freebsd

package osfs

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// node is an object held for one operation.
type node struct {
	fs   *FS
	ctx  context.Context // of that operation
	ref  ref
	attr vfs.Attr
	path []step // by which it was found from its ID, if it was

	reader, writer int // opened on first use
	closed         bool

	pin    *pin // owns ref, if not nil
	pooled bool
}

// newNode takes over r.
func (f *FS) newNode(ctx context.Context, r ref) (*node, error) {
	f.modes.RLock()
	attr, err := f.host.identify(r)
	f.modes.RUnlock()
	if err != nil {
		r.close()
		return nil, err
	}
	return &node{fs: f, ctx: ctx, ref: r, attr: attr, reader: noFD, writer: noFD}, nil
}

func (n *node) Close() {
	if n.closed {
		return
	}
	n.closed = true
	closeFD(n.reader)
	closeFD(n.writer)
	if n.pin != nil {
		n.unpin()
	} else {
		n.ref.close()
	}
}

func (n *node) Attr() vfs.Attr { return n.attr }

func (n *node) Stat() (vfs.Attr, error) {
	var st unix.Stat_t
	n.fs.modes.RLock()
	err := n.fs.host.stat(n.ref, &st)
	n.fs.modes.RUnlock()
	if err != nil {
		return vfs.Attr{}, translate(err)
	}
	id := n.attr.ID
	n.attr = attrOf(&st)
	n.attr.ID = id
	return n.attr, nil
}

func (n *node) ReadLink() (string, error) {
	if n.attr.Type != vfs.Symlink {
		return "", vfs.ErrInvalid
	}
	target, err := n.fs.host.readLink(n.ref)
	return target, translate(err)
}

func (n *node) ReadAt(p []byte, offset int64) (int, error) {
	if err := vfs.CheckData(n.attr.Type, offset); err != nil {
		return 0, err
	}
	fd, err := n.readDescriptor()
	if err != nil {
		return 0, translate(err)
	}
	p = p[:min(int64(len(p)), math.MaxInt64-offset)]
	done := 0
	for done < len(p) {
		count, err := uninterrupted(func() (int, error) { return unix.Pread(fd, p[done:], offset+int64(done)) })
		if err != nil || count == 0 {
			return done, translate(err)
		}
		done += count
	}
	return done, nil
}

func (n *node) WriteAt(p []byte, offset int64) error {
	if err := vfs.CheckData(n.attr.Type, offset); err != nil {
		return err
	}
	if int64(len(p)) > math.MaxInt64-offset {
		return vfs.ErrTooLarge
	}
	if err := n.open(&n.writer, unix.O_WRONLY); err != nil {
		return translate(err)
	}
	for len(p) > 0 {
		count, err := uninterrupted(func() (int, error) { return unix.Pwrite(n.writer, p, offset) })
		if err != nil {
			return translate(err)
		}
		if count == 0 {
			return io.ErrShortWrite
		}
		p, offset = p[count:], offset+int64(count)
	}
	return nil
}

func (n *node) Sync() error {
	if n.attr.Type != vfs.Regular && n.attr.Type != vfs.Directory {
		// It cannot be opened, but the journal commits it with its directory.
		dir, err := n.container()
		if err != nil {
			return translate(err)
		}
		defer dir.Close()
		return dir.Sync()
	}
	fd := n.writer
	if fd == noFD {
		if err := n.open(&n.reader, unix.O_RDONLY); err != nil {
			// Either kind of descriptor will do.
			if n.attr.Type != vfs.Regular || n.open(&n.writer, unix.O_WRONLY) != nil {
				return translate(err)
			}
		}
		fd = max(n.reader, n.writer)
	}
	_, err := uninterrupted(func() (struct{}, error) { return struct{}{}, fullSync(fd) })
	return translate(err)
}

// open fills *fd, unless it is open already.
func (n *node) open(fd *int, access int) error {
	if *fd != noFD {
		return nil
	}
	opened, err := n.fs.host.open(n.ref, access)
	if errors.Is(err, unix.EACCES) && n.attr.UID == n.fs.uid {
		opened, err = n.openAsOwner(access)
	}
	if err == nil {
		*fd = opened
	}
	return err
}

// openAsOwner opens our own file against its mode. NFS has no open call, so a
// client that creates a read-only file must still be able to fill it.
func (n *node) openAsOwner(access int) (int, error) {
	h := n.fs.host
	n.fs.modes.Lock()
	defer n.fs.modes.Unlock()
	var st unix.Stat_t
	if err := h.stat(n.ref, &st); err != nil {
		return noFD, err
	}
	attr := attrOf(&st)
	if attr.Mode&vfs.SetGID != 0 && !inGroup(attr.GID) {
		return noFD, unix.EACCES // the bit could not be put back
	}
	needed := vfs.Mode(0o400)
	if access == unix.O_WRONLY {
		needed = 0o200
	}
	if err := h.chmod(n.ref, attr.Mode|needed); err != nil {
		return noFD, err
	}
	fd, err := h.open(n.ref, access)
	if restoreErr := h.chmod(n.ref, attr.Mode); restoreErr != nil {
		closeFD(fd)
		return noFD, restoreErr
	}
	return fd, err
}

func inGroup(gid uint32) bool {
	groups, _ := os.Getgroups() // on failure, the primary group is all we know
	return os.Getegid() == int(gid) || slices.Contains(groups, int(gid))
}
