package osfs

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

const timeNow, timeOmit = unix.UTIME_NOW, unix.UTIME_OMIT

// ref holds an object by a descriptor, usually O_PATH, which opens nothing.
// What cannot be done to such a descriptor is done to its entry in /proc, which
// leads to that very object whatever has become of its name.
type ref struct{ fd int }

func (r ref) close() { closeFD(r.fd) }

func (r ref) clone() (ref, error) {
	fd, err := duplicate(r.fd)
	return ref{fd}, err
}

func (r ref) procName() string { return strconv.Itoa(r.fd) }

type host struct {
	root       ref
	proc       int // /proc/self/fd
	device     uint64
	mount      uint64
	magic      uint32 // the type of file system
	hasOpenat2 bool
	hasStatx   bool
	scheme     generationScheme
}

func openHost(dir string, oldKernel bool) (*host, error) {
	root, err := openAt(unix.AT_FDCWD, dir, unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	h := &host{root: ref{root}, proc: noFD}
	if err := h.probe(oldKernel); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

// probe finds out what the kernel and the file system can do.
func (h *host) probe(oldKernel bool) (err error) {
	if h.proc, err = openAt(unix.AT_FDCWD, "/proc/self/fd", unix.O_PATH|unix.O_DIRECTORY, 0); err != nil {
		return fmt.Errorf("/proc must be mounted: %w", err)
	}
	var st unix.Stat_t
	var fs unix.Statfs_t
	if err := errors.Join(unix.Fstat(h.root.fd, &st), unix.Fstatfs(h.root.fd, &fs)); err != nil {
		return err
	}
	h.device, h.magic = deviceOf(&st), uint32(fs.Type)
	if !oldKernel {
		if r, err := beneath(h.root, "."); err == nil {
			h.hasOpenat2 = true
			r.close()
		}
		_, h.hasStatx = statx(h.root, unix.STATX_MNT_ID)
	}
	h.scheme = h.chooseScheme(oldKernel)
	h.mount, err = h.mountOf(h.root)
	return err
}

func (h *host) close() {
	h.root.close()
	closeFD(h.proc)
}

func statx(r ref, field uint32) (st unix.Statx_t, ok bool) {
	err := unix.Statx(r.fd, "", unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW, int(field), &st)
	return st, err == nil && st.Mask&field != 0
}

// mountOf identifies the mount of an object. Its device would miss bind mounts.
func (h *host) mountOf(r ref) (uint64, error) {
	if h.hasStatx {
		if st, ok := statx(r, unix.STATX_MNT_ID); ok {
			return st.Mnt_id, nil
		}
	}
	info, err := os.ReadFile("/proc/self/fdinfo/" + r.procName())
	if err != nil {
		return 0, err
	}
	_, rest, _ := bytes.Cut(info, []byte("mnt_id:"))
	number, _, _ := bytes.Cut(rest, []byte("\n"))
	return strconv.ParseUint(string(bytes.TrimSpace(number)), 10, 64)
}

func beneath(dir ref, path string) (ref, error) {
	how := unix.OpenHow{
		Flags:   unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC,
		Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS | unix.RESOLVE_NO_XDEV,
	}
	fd, err := uninterrupted(func() (int, error) { return unix.Openat2(dir.fd, path, &how) })
	if errors.Is(err, unix.EXDEV) {
		err = errMountPoint
	}
	return ref{fd}, err
}

// child takes hold of an entry of a directory.
func (h *host) child(dir ref, name string) (ref, error) {
	if h.hasOpenat2 {
		return beneath(dir, name)
	}
	fd, err := openAt(dir.fd, name, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return ref{noFD}, err
	}
	mount, err := h.mountOf(ref{fd})
	if err == nil && mount != h.mount {
		err = errMountPoint
	}
	if err != nil {
		closeFD(fd)
		return ref{noFD}, err
	}
	return ref{fd}, nil
}

// descend takes hold of the object at a path from the root.
func (h *host) descend(path []step) (ref, error) {
	length := 0
	for _, s := range path {
		length += len(s.name) + 1
	}
	if !h.hasOpenat2 || length == 0 || length >= unix.PathMax {
		return h.walk(path)
	}
	var joined strings.Builder
	joined.Grow(length)
	for i, s := range path {
		if i > 0 {
			joined.WriteByte('/')
		}
		joined.WriteString(s.name)
	}
	r, err := beneath(h.root, joined.String())
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, errMountPoint) {
		return h.walk(path) // a racing rename can cause either
	}
	return r, err
}

// adopt makes a ref of a file that was just created. The caller keeps fd.
func (h *host) adopt(fd int, _ ref, _ string) (ref, error) { return ref{fd}.clone() }

func (h *host) stat(r ref, st *unix.Stat_t) error { return unix.Fstat(r.fd, st) }

// open really opens an object, which must be a regular file or a directory.
// O_NONBLOCK keeps a lease held on the host from stalling the call.
func (h *host) open(r ref, access int) (int, error) {
	return openAt(h.proc, r.procName(), access|unix.O_NONBLOCK|unix.O_LARGEFILE, 0)
}

func (h *host) chmod(r ref, mode vfs.Mode) error {
	return unix.Fchmodat(h.proc, r.procName(), uint32(mode), 0)
}

func (h *host) chown(r ref, uid, gid int) error {
	return unix.Fchownat(r.fd, "", uid, gid, unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW)
}

func (h *host) setTimes(r ref, times []unix.Timespec) error {
	return unix.UtimesNanoAt(h.proc, r.procName(), times, 0)
}

func (h *host) link(target, dir ref, name string) error {
	return unix.Linkat(h.proc, target.procName(), dir.fd, name, unix.AT_SYMLINK_FOLLOW)
}

func (h *host) readLink(r ref) (string, error) { return readLinkAt(r.fd, "") }

// countsUnlinked reports whether a held object shows zero links once it is
// removed. One in a lower layer of overlayfs does not.
func (h *host) countsUnlinked() bool { return h.magic != unix.OVERLAYFS_SUPER_MAGIC }

func (h *host) usage() (vfs.Usage, error) {
	var fs unix.Statfs_t
	err := unix.Fstatfs(h.root.fd, &fs)
	block := uint64(fs.Frsize)
	return vfs.Usage{
		TotalBytes: fs.Blocks * block, FreeBytes: fs.Bfree * block, AvailableBytes: fs.Bavail * block,
		TotalFiles: fs.Files, FreeFiles: fs.Ffree,
	}, err
}

func makeSpecial(dir int, name string, mode uint32, device vfs.Device) error {
	if device.Major >= 1<<12 || device.Minor >= 1<<20 { // the kernel would drop the high bits
		return vfs.ErrInvalid
	}
	return unix.Mknodat(dir, name, mode, int(unix.Mkdev(device.Major, device.Minor)))
}

func fullSync(fd int) error { return unix.Fsync(fd) }
