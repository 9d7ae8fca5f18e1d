package osfs

import (
	"encoding/binary"
	"hash/crc32"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// generationScheme is how objects with the same inode number are told apart.
// It is chosen once, since an object must have the same ID by every route.
type generationScheme uint8

const (
	byNothing generationScheme = iota
	byHandle
	byOverlayHandle // names the lower object even after a copy-up
	byBirthTime
)

const (
	atHandleFID = 0x200
	zfsMagic    = 0x2fc12fc1

	// volumeShift places, above an inode number, the number of the btrfs
	// subvolume or overlayfs layer within which it is unique.
	volumeShift = 40
)

func (h *host) chooseScheme(oldKernel bool) generationScheme {
	works := func(flags int) bool {
		_, _, err := unix.NameToHandleAt(h.root.fd, "", unix.AT_EMPTY_PATH|flags)
		return err == nil && !oldKernel
	}
	switch h.magic {
	case unix.OVERLAYFS_SUPER_MAGIC:
		if works(atHandleFID) {
			return byOverlayHandle
		}
		if works(0) {
			return byHandle
		}
		return byNothing // a copy-up changes the birth time
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC,
		unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC, zfsMagic:
		// Elsewhere, as on FUSE and FAT, a handle may last only while the inode is cached.
		if works(0) {
			return byHandle
		}
	}
	if _, ok := statx(h.root, unix.STATX_BTIME); ok {
		return byBirthTime
	}
	return byNothing
}

func (h *host) reusesIDs() bool { return h.scheme == byNothing }

func deviceOf(st *unix.Stat_t) uint64 {
	return uint64(st.Dev) //nolint:unconvert // It has 32 bits on MIPS.
}

// identify reads the attributes of an object, with its ID.
func (h *host) identify(r ref) (vfs.Attr, error) {
	var st unix.Stat_t
	if err := unix.Fstat(r.fd, &st); err != nil {
		return vfs.Attr{}, err
	}
	mark, err := h.birthmark(r)
	if err != nil {
		return vfs.Attr{}, err
	}
	attr := attrOf(&st)
	// A CRC keeps apart any two marks that differ in one 32-bit counter alone.
	attr.ID = vfs.ID{Inode: st.Ino, Generation: crc32.ChecksumIEEE(mark)}
	if device := deviceOf(&st); device != h.device {
		volume := uint64(unix.Minor(device)) + 1
		if h.magic == unix.BTRFS_SUPER_MAGIC && h.scheme == byHandle && len(mark) >= 16 {
			volume = binary.NativeEndian.Uint64(mark[8:]) // unlike the device, this outlasts a reboot
		}
		if st.Ino>>volumeShift != 0 || volume>>(64-volumeShift) != 0 {
			return vfs.Attr{}, errMountPoint
		}
		attr.ID.Inode |= volume << volumeShift
	}
	return attr, nil
}

// birthmark returns bytes that change when an inode number is reused.
func (h *host) birthmark(r ref) ([]byte, error) {
	flags := unix.AT_EMPTY_PATH
	switch h.scheme {
	case byNothing:
		return nil, nil
	case byBirthTime:
		var st unix.Statx_t
		if err := unix.Statx(r.fd, "", flags, unix.STATX_BTIME, &st); err != nil || st.Mask&unix.STATX_BTIME == 0 {
			return nil, err
		}
		return binary.BigEndian.AppendUint64(nil, uint64(st.Btime.Sec)*1e9+uint64(st.Btime.Nsec)), nil
	case byOverlayHandle:
		flags |= atHandleFID
	case byHandle:
	}
	handle, _, err := unix.NameToHandleAt(r.fd, "", flags)
	if err != nil {
		return nil, err
	}
	return handle.Bytes(), nil
}

// outliveBirth delays the end of a newborn object, so that the next owner of
// its inode number cannot have the same birth time.
func (h *host) outliveBirth(r ref) {
	if h.scheme != byBirthTime {
		return
	}
	if st, ok := statx(r, unix.STATX_BTIME); ok {
		if age := time.Since(time.Unix(st.Btime.Sec, int64(st.Btime.Nsec))); age >= 0 {
			time.Sleep(clockTick - age)
		}
	}
}
