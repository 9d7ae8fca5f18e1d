package osfs

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// Flags of open(2) since FreeBSD 13.1.
const (
	openPath      = 0x00400000
	openEmptyPath = 0x02000000
)

const timeNow, timeOmit = unix.UTIME_NOW, unix.UTIME_OMIT

// generationOf is zero except for root. The birth time cannot stand in, as
// setting an earlier modification time changes it.
func generationOf(st *unix.Stat_t) uint32 { return uint32(st.Gen) }

func (h *host) reusesIDs() bool { return os.Geteuid() != 0 }

// openByName checks what the name leads to before it really opens it.
func (h *host) openByName(r ref, flags int) (int, error) {
	held, err := h.openChecked(r, openPath)
	if err != nil {
		return noFD, err
	}
	defer closeFD(held)
	return openAt(held, "", flags|openEmptyPath, 0)
}

func makeSpecial(dir int, name string, mode uint32, device vfs.Device) error {
	if mode&unix.S_IFMT == unix.S_IFSOCK {
		return vfs.ErrUnsupported
	}
	return unix.Mknodat(dir, name, mode, unix.Mkdev(device.Major, device.Minor))
}

func fullSync(fd int) error { return unix.Fsync(fd) }
