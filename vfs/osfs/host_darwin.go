package osfs

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// UTIME_NOW and UTIME_OMIT, which package unix lacks here.
const timeNow, timeOmit = -1, -2

// generationOf is constant, as APFS does not reuse inode numbers.
func generationOf(*unix.Stat_t) uint32 { return 0 }

func (h *host) reusesIDs() bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(h.root.fd, &fs) != nil || unix.ByteSliceToString(fs.Fstypename[:]) != "apfs"
}

func (h *host) openByName(r ref, flags int) (int, error) { return h.openChecked(r, flags) }

// makeSpecial refuses, as making one by path could be led out of the tree.
func makeSpecial(int, string, uint32, vfs.Device) error { return vfs.ErrUnsupported }

// fullSync also empties the cache of the drive, where the file system can.
func fullSync(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0)
	if errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.ENOTTY) || errors.Is(err, unix.EINVAL) {
		return unix.Fsync(fd)
	}
	return err
}
