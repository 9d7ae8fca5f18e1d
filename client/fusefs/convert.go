package fusefs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/vfs"
)

// ioSize is the size of read and write that programs are advised to use.
const ioSize = 128 << 10

var errnos = map[vfs.Error]syscall.Errno{
	vfs.ErrNotPermitted: syscall.EPERM,
	vfs.ErrNotExist:     syscall.ENOENT,
	vfs.ErrAccess:       syscall.EACCES,
	vfs.ErrExist:        syscall.EEXIST,
	vfs.ErrCrossDevice:  syscall.EXDEV,
	vfs.ErrNotDir:       syscall.ENOTDIR,
	vfs.ErrIsDir:        syscall.EISDIR,
	vfs.ErrInvalid:      syscall.EINVAL,
	vfs.ErrTooLarge:     syscall.EFBIG,
	vfs.ErrNoSpace:      syscall.ENOSPC,
	vfs.ErrReadOnly:     syscall.EROFS,
	vfs.ErrTooManyLinks: syscall.EMLINK,
	vfs.ErrNameTooLong:  syscall.ENAMETOOLONG,
	vfs.ErrNotEmpty:     syscall.ENOTEMPTY,
	vfs.ErrQuota:        syscall.EDQUOT,
	vfs.ErrStale:        syscall.ESTALE,
	vfs.ErrUnsupported:  syscall.EOPNOTSUPP,
}

func (fs *fileSystem) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if known, _ := errors.AsType[vfs.Error](err); errnos[known] != 0 {
		return fuse.Status(errnos[known])
	}
	if errors.Is(err, context.Canceled) {
		return fuse.EINTR
	}
	fs.logger.Debug("a call failed", "error", err)
	return fuse.EIO
}

var typeBits = [...]uint32{
	vfs.Regular: syscall.S_IFREG, vfs.Directory: syscall.S_IFDIR, vfs.Symlink: syscall.S_IFLNK,
	vfs.BlockDevice: syscall.S_IFBLK, vfs.CharDevice: syscall.S_IFCHR, vfs.Socket: syscall.S_IFSOCK, vfs.FIFO: syscall.S_IFIFO,
}

func typeOf(mode uint32) vfs.Type {
	for kind, bits := range typeBits {
		if mode&syscall.S_IFMT == bits && kind != 0 {
			return vfs.Type(kind)
		}
	}
	return vfs.Regular
}

func permissionsOf(mode uint32) vfs.Mode { return vfs.Mode(mode) & vfs.ModeMask }

func fillAttr(out *fuse.Attr, attr *vfs.Attr) {
	out.Ino, out.Size, out.Blocks, out.Blksize = attr.ID.Inode, attr.Size, (attr.Used+511)/512, ioSize
	out.Mode, out.Nlink = typeBits[attr.Type]|uint32(attr.Mode), attr.Links
	out.Uid, out.Gid = attr.UID, attr.GID
	if attr.Type == vfs.BlockDevice || attr.Type == vfs.CharDevice {
		out.Rdev = v2conv.PackDevice(attr.Type, attr.Device) // the kernel's own packing
	}
	out.SetTimes(&attr.Accessed, &attr.Modified, &attr.Changed)
}

func changesOf(in *fuse.SetAttrIn) (changes vfs.Changes) {
	if mode, ok := in.GetMode(); ok {
		changes.Mode = new(permissionsOf(mode))
	}
	if uid, ok := in.GetUID(); ok {
		changes.UID = &uid
	}
	if gid, ok := in.GetGID(); ok {
		changes.GID = &gid
	}
	if size, ok := in.GetSize(); ok {
		changes.Size = &size
	}
	if in.Valid&fuse.FATTR_ATIME != 0 {
		changes.Accessed = &vfs.NewTime{Time: time.Unix(int64(in.Atime), int64(in.Atimensec)), Now: in.Valid&fuse.FATTR_ATIME_NOW != 0}
	}
	// A change of size moves the time anyway, and asking for that would force a write-back.
	if now := in.Valid&fuse.FATTR_MTIME_NOW != 0; in.Valid&fuse.FATTR_MTIME != 0 && (!now || changes.Size == nil) {
		changes.Modified = &vfs.NewTime{Time: time.Unix(int64(in.Mtime), int64(in.Mtimensec)), Now: now}
	}
	return changes
}
