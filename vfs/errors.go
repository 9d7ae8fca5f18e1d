package vfs

import (
	"io/fs"
	"strconv"
)

// Error is a failure that a client can be told about. Backends return these,
// wrapped or not; clients see any other error as an I/O error.
type Error uint8

// The errors, with the Unix error that each stands for.
const (
	ErrNotPermitted Error = iota + 1 // EPERM
	ErrNotExist                      // ENOENT
	ErrAccess                        // EACCES
	ErrExist                         // EEXIST
	ErrCrossDevice                   // EXDEV
	ErrNotDir                        // ENOTDIR
	ErrIsDir                         // EISDIR
	ErrInvalid                       // EINVAL
	ErrTooLarge                      // EFBIG
	ErrNoSpace                       // ENOSPC
	ErrReadOnly                      // EROFS
	ErrTooManyLinks                  // EMLINK
	ErrNameTooLong                   // ENAMETOOLONG
	ErrNotEmpty                      // ENOTEMPTY
	ErrQuota                         // EDQUOT
	ErrStale                         // ESTALE
	ErrUnsupported                   // EOPNOTSUPP
	ErrBusy                          // EAGAIN: nothing was done, and the client should try again later
)

var errorText = [...]string{
	ErrNotPermitted: "operation not permitted",
	ErrNotExist:     "no such file or directory",
	ErrAccess:       "permission denied",
	ErrExist:        "file exists",
	ErrCrossDevice:  "not on the same file system",
	ErrNotDir:       "not a directory",
	ErrIsDir:        "is a directory",
	ErrInvalid:      "invalid argument",
	ErrTooLarge:     "file too large",
	ErrNoSpace:      "no space left on device",
	ErrReadOnly:     "read-only file system",
	ErrTooManyLinks: "too many links",
	ErrNameTooLong:  "file name too long",
	ErrNotEmpty:     "directory not empty",
	ErrQuota:        "disk quota exceeded",
	ErrStale:        "stale file handle",
	ErrUnsupported:  "operation not supported",
	ErrBusy:         "busy, try again later",
}

func (e Error) Error() string {
	if e == 0 || int(e) >= len(errorText) {
		return "vfs error " + strconv.Itoa(int(e))
	}
	return errorText[e]
}

// Is makes the errors match their kin in package io/fs.
func (e Error) Is(target error) bool {
	switch target {
	case fs.ErrNotExist:
		return e == ErrNotExist
	case fs.ErrExist:
		return e == ErrExist || e == ErrNotEmpty
	case fs.ErrPermission:
		return e == ErrAccess || e == ErrNotPermitted
	case fs.ErrInvalid:
		return e == ErrInvalid
	}
	return false
}
