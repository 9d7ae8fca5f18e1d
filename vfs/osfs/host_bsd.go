//go:build darwin || freebsd

package osfs

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// ref holds an object by a descriptor if it is a directory or regular file that
// can be opened. Otherwise it has only the name, which is used without following
// symbolic links.
type ref struct {
	fd     int // or noFD
	parent int // noFD for the root
	name   string
	inode  uint64
}

func (r ref) close() {
	closeFD(r.fd)
	closeFD(r.parent)
}

// clone is for the root alone.
func (r ref) clone() (_ ref, err error) {
	r.fd, err = duplicate(r.fd)
	return r, err
}

type host struct {
	root   ref
	device uint64
}

func openHost(dir string, _ bool) (*host, error) {
	fd, err := openAt(unix.AT_FDCWD, dir, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		closeFD(fd)
		return nil, err
	}
	return &host{root: ref{fd: fd, parent: noFD, inode: st.Ino}, device: uint64(st.Dev)}, nil
}

func (h *host) close() { h.root.close() }

func (h *host) child(dir ref, name string) (ref, error) {
	if dir.fd == noFD {
		return ref{}, unix.EACCES
	}
	for range maxAttempts {
		var st unix.Stat_t
		if err := unix.Fstatat(dir.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
			return ref{}, err
		}
		if uint64(st.Dev) != h.device {
			return ref{}, errMountPoint
		}
		parent, err := duplicate(dir.fd)
		if err != nil {
			return ref{}, err
		}
		r := ref{fd: noFD, parent: parent, name: name, inode: st.Ino}
		if format := st.Mode & unix.S_IFMT; format != unix.S_IFREG && format != unix.S_IFDIR {
			return r, nil
		}
		if r.fd, err = h.open(r, unix.O_RDONLY); err == nil || isBarred(err) {
			return r, nil
		}
		r.close()
		if !errors.Is(err, errMoved) {
			return ref{}, err
		}
	}
	return ref{}, errMoved
}

func (h *host) descend(path []step) (ref, error) { return h.walk(path) }

func (h *host) adopt(fd int, dir ref, name string) (r ref, err error) {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return r, err
	}
	r = ref{name: name, inode: st.Ino}
	if r.fd, err = duplicate(fd); err != nil {
		return r, err
	}
	if r.parent, err = duplicate(dir.fd); err != nil {
		closeFD(r.fd)
	}
	return r, err
}

func (h *host) stat(r ref, st *unix.Stat_t) error {
	if r.fd != noFD {
		return unix.Fstat(r.fd, st)
	}
	return h.checkName(r, st)
}

// checkName fails unless the name of r still leads to it.
func (h *host) checkName(r ref, st *unix.Stat_t) error {
	err := unix.Fstatat(r.parent, r.name, st, unix.AT_SYMLINK_NOFOLLOW)
	if isAbsent(err) || err == nil && st.Ino != r.inode {
		return errMoved
	}
	return err
}

func (h *host) identify(r ref) (vfs.Attr, error) {
	var st unix.Stat_t
	err := h.stat(r, &st)
	attr := attrOf(&st)
	attr.ID = vfs.ID{Inode: st.Ino, Generation: generationOf(&st)}
	return attr, err
}

func (h *host) open(r ref, access int) (int, error) {
	switch {
	case r.fd != noFD && access&unix.O_DIRECTORY != 0:
		return openAt(r.fd, ".", access, 0)
	case r.fd != noFD && access == unix.O_RDONLY:
		return duplicate(r.fd)
	}
	fd, err := h.openByName(r, access|unix.O_NONBLOCK|unix.O_NOCTTY)
	if isAbsent(err) {
		err = errMoved
	}
	return fd, err
}

// openChecked opens the name of r, and fails unless that gave the same file or directory.
func (h *host) openChecked(r ref, flags int) (int, error) {
	fd, err := openAt(r.parent, r.name, flags|unix.O_NOFOLLOW, 0)
	if err != nil {
		return noFD, err
	}
	var st unix.Stat_t
	err = unix.Fstat(fd, &st)
	format := st.Mode & unix.S_IFMT
	if err != nil || st.Ino != r.inode || uint64(st.Dev) != h.device || format != unix.S_IFREG && format != unix.S_IFDIR {
		closeFD(fd)
		return noFD, errMoved
	}
	return fd, nil
}

// byName makes a call on the name of r, if that still leads to it.
func (h *host) byName(r ref, call func() error) error {
	if err := h.checkName(r, new(unix.Stat_t)); err != nil {
		return err
	}
	return call()
}

func (h *host) chmod(r ref, mode vfs.Mode) error {
	if r.fd != noFD {
		return unix.Fchmod(r.fd, uint32(mode))
	}
	return h.byName(r, func() error { return unix.Fchmodat(r.parent, r.name, uint32(mode), unix.AT_SYMLINK_NOFOLLOW) })
}

func (h *host) chown(r ref, uid, gid int) error {
	if r.fd != noFD {
		return unix.Fchown(r.fd, uid, gid)
	}
	return h.byName(r, func() error { return unix.Fchownat(r.parent, r.name, uid, gid, unix.AT_SYMLINK_NOFOLLOW) })
}

func (h *host) setTimes(r ref, times []unix.Timespec) error {
	if r.parent == noFD {
		return unix.UtimesNanoAt(r.fd, ".", times, 0)
	}
	return h.byName(r, func() error { return unix.UtimesNanoAt(r.parent, r.name, times, unix.AT_SYMLINK_NOFOLLOW) })
}

func (h *host) link(target, dir ref, name string) error {
	return h.byName(target, func() error { return unix.Linkat(target.parent, target.name, dir.fd, name, 0) })
}

func (h *host) readLink(r ref) (string, error) {
	if err := h.checkName(r, new(unix.Stat_t)); err != nil {
		return "", err
	}
	return readLinkAt(r.parent, r.name)
}

func (h *host) countsUnlinked() bool { return false }

func (h *host) outliveBirth(ref) {}

func (h *host) usage() (vfs.Usage, error) {
	var fs unix.Statfs_t
	err := unix.Fstatfs(h.root.fd, &fs)
	block := uint64(fs.Bsize)
	return vfs.Usage{
		TotalBytes: fs.Blocks * block, FreeBytes: fs.Bfree * block, AvailableBytes: uint64(max(fs.Bavail, 0)) * block,
		TotalFiles: fs.Files, FreeFiles: uint64(max(fs.Ffree, 0)),
	}, err
}

// lister reads a directory in batches.
type lister struct {
	fd   int
	file *os.File // owns fd
}

func newLister(dir *node) (*lister, error) {
	fd, err := dir.fs.host.open(dir.ref, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	return &lister{fd, os.NewFile(uintptr(fd), dir.ref.name)}, nil
}

func (l *lister) close() { _ = l.file.Close() }

// next appends more entries to batch, or returns io.EOF.
func (l *lister) next(batch []entry) ([]entry, error) {
	names, err := l.file.Readdirnames(512)
	if isAbsent(err) {
		err = io.EOF
	}
	for _, name := range names {
		var st unix.Stat_t
		if err := unix.Fstatat(l.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW); err == nil {
			batch = append(batch, entry{name, st.Ino, st.Mode&unix.S_IFMT == unix.S_IFDIR})
		} else if !isAbsent(err) {
			return nil, err
		}
	}
	return batch, err
}
