//go:build linux || darwin || freebsd

package osfs

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

var (
	errMountPoint = fmt.Errorf("another file system is mounted here: %w", vfs.ErrAccess)
	errMoved      = fmt.Errorf("the object has moved: %w", vfs.ErrBusy)
)

var errnos = map[unix.Errno]vfs.Error{
	unix.EPERM:        vfs.ErrNotPermitted,
	unix.ENOENT:       vfs.ErrNotExist,
	unix.EACCES:       vfs.ErrAccess,
	unix.EBUSY:        vfs.ErrAccess, // a mount point, so trying again is no use
	unix.ETXTBSY:      vfs.ErrAccess,
	unix.EEXIST:       vfs.ErrExist,
	unix.EXDEV:        vfs.ErrCrossDevice,
	unix.ENOTDIR:      vfs.ErrNotDir,
	unix.EISDIR:       vfs.ErrIsDir,
	unix.EINVAL:       vfs.ErrInvalid,
	unix.EILSEQ:       vfs.ErrInvalid,
	unix.EFBIG:        vfs.ErrTooLarge,
	unix.ENOSPC:       vfs.ErrNoSpace,
	unix.EROFS:        vfs.ErrReadOnly,
	unix.EMLINK:       vfs.ErrTooManyLinks,
	unix.ENAMETOOLONG: vfs.ErrNameTooLong,
	unix.ENOTEMPTY:    vfs.ErrNotEmpty,
	unix.EDQUOT:       vfs.ErrQuota,
	unix.ESTALE:       vfs.ErrStale,
	unix.EOPNOTSUPP:   vfs.ErrUnsupported,
	unix.ENOSYS:       vfs.ErrUnsupported,
	unix.EAGAIN:       vfs.ErrBusy,
	unix.EMFILE:       vfs.ErrBusy,
	unix.ENFILE:       vfs.ErrBusy,
	unix.ENOMEM:       vfs.ErrBusy,
}

// translate turns an error of the system into the vfs.Error for it, if there is one.
func translate(err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		if known, ok := errnos[errno]; ok {
			return known
		}
		if errno == unix.ENOTSUP { // differs from EOPNOTSUPP on macOS alone
			return vfs.ErrUnsupported
		}
	}
	return err
}

// isAbsent reports whether err says that a path no longer leads where it did.
func isAbsent(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) ||
		errors.Is(err, unix.ESTALE) || errors.Is(err, unix.ENAMETOOLONG) || errors.Is(err, errMoved)
}

// isBarred reports whether err says that a path may not be followed.
func isBarred(err error) bool {
	return errors.Is(err, unix.EACCES) || errors.Is(err, unix.EPERM) || errors.Is(err, errMountPoint)
}

// uninterrupted repeats a system call that a signal cut short.
func uninterrupted[T any](call func() (T, error)) (T, error) {
	for {
		if result, err := call(); !errors.Is(err, unix.EINTR) {
			return result, err
		}
	}
}
