//go:build linux || darwin || freebsd

package osfs

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// Each platform defines two types: ref, which holds on to one object, and host,
// which works on refs. This file has what they share.

const (
	noFD = -1

	// clockTick is just over the longest step of the clock that stamps files.
	clockTick = 12 * time.Millisecond
)

// entry is one name in a directory.
type entry struct {
	name  string
	inode uint64
	isDir bool
}

var formats = [...]uint32{
	vfs.Regular:     unix.S_IFREG,
	vfs.Directory:   unix.S_IFDIR,
	vfs.BlockDevice: unix.S_IFBLK,
	vfs.CharDevice:  unix.S_IFCHR,
	vfs.Symlink:     unix.S_IFLNK,
	vfs.Socket:      unix.S_IFSOCK,
	vfs.FIFO:        unix.S_IFIFO,
}

// attrOf converts all but the ID.
//
//nolint:unconvert // The types of the fields differ between platforms.
func attrOf(st *unix.Stat_t) vfs.Attr {
	attr := vfs.Attr{
		Mode:     vfs.Mode(st.Mode) & vfs.ModeMask,
		Links:    uint32(st.Nlink),
		UID:      st.Uid,
		GID:      st.Gid,
		Size:     uint64(st.Size),
		Used:     uint64(st.Blocks) * 512,
		Accessed: time.Unix(st.Atim.Unix()),
		Modified: time.Unix(st.Mtim.Unix()),
		Changed:  time.Unix(st.Ctim.Unix()),
	}
	attr.Type = typeOf(uint32(st.Mode))
	if attr.Type == vfs.BlockDevice || attr.Type == vfs.CharDevice {
		attr.Device = vfs.Device{Major: unix.Major(uint64(st.Rdev)), Minor: unix.Minor(uint64(st.Rdev))}
	}
	return attr
}

func typeOf(mode uint32) vfs.Type {
	return vfs.Type(max(slices.Index(formats[:], mode&unix.S_IFMT), 0))
}

func openAt(dir int, name string, flags int, mode uint32) (int, error) {
	return uninterrupted(func() (int, error) { return unix.Openat(dir, name, flags|unix.O_CLOEXEC, mode) })
}

func duplicate(fd int) (int, error) {
	return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
}

// closeFD drops the error: it is Sync that reports failed writes.
func closeFD(fd int) {
	if fd != noFD {
		_ = unix.Close(fd)
	}
}

// walk follows a path from the root one name at a time.
func (h *host) walk(path []step) (ref, error) {
	at, err := h.root.clone()
	for _, s := range path {
		if err != nil {
			break
		}
		dir := at
		at, err = h.child(dir, s.name)
		dir.close()
	}
	return at, err
}

func readLinkAt(dir int, name string) (string, error) {
	for size := 256; ; size *= 4 {
		buf := make([]byte, size)
		n, err := unix.Readlinkat(dir, name, buf)
		if err != nil {
			return "", err
		}
		if n < size {
			return string(buf[:n]), nil
		}
	}
}
