package nfsv2

import (
	"errors"
	"io/fs"
	"strconv"
)

// Status is a server's verdict on a call. As an error it matches
// [fs.ErrNotExist] and its kin under [errors.Is].
type Status uint32 //nolint:errname // the protocol's name, and OK is one too

// The statuses of RFC 1094.
const (
	OK             Status = 0
	ErrPerm        Status = 1
	ErrNoEnt       Status = 2
	ErrIO          Status = 5
	ErrNXIO        Status = 6
	ErrAccess      Status = 13
	ErrExist       Status = 17
	ErrNoDev       Status = 19
	ErrNotDir      Status = 20
	ErrIsDir       Status = 21
	ErrFBig        Status = 27
	ErrNoSpace     Status = 28
	ErrROFS        Status = 30
	ErrNameTooLong Status = 63
	ErrNotEmpty    Status = 66
	ErrDQuot       Status = 69
	ErrStale       Status = 70
	ErrWFlush      Status = 99
)

// Statuses that the RFC lacks but servers send.
const (
	ErrXDev      Status = 18
	ErrInval     Status = 22
	ErrMLink     Status = 31
	ErrOpNotSupp Status = 45
	ErrRemote    Status = 71
)

var statuses = map[Status]struct {
	name, meaning string
	kind          error
}{
	OK:             {"OK", "success", nil},
	ErrPerm:        {"PERM", "operation not permitted", fs.ErrPermission},
	ErrNoEnt:       {"NOENT", "no such file or directory", fs.ErrNotExist},
	ErrIO:          {"IO", "input/output error", nil},
	ErrNXIO:        {"NXIO", "no such device or address", nil},
	ErrAccess:      {"ACCES", "permission denied", fs.ErrPermission},
	ErrExist:       {"EXIST", "file exists", fs.ErrExist},
	ErrXDev:        {"XDEV", "link or rename across file systems", nil},
	ErrNoDev:       {"NODEV", "no such device", nil},
	ErrNotDir:      {"NOTDIR", "not a directory", nil},
	ErrIsDir:       {"ISDIR", "is a directory", nil},
	ErrInval:       {"INVAL", "invalid argument", fs.ErrInvalid},
	ErrFBig:        {"FBIG", "file too large", nil},
	ErrNoSpace:     {"NOSPC", "no space left on device", nil},
	ErrROFS:        {"ROFS", "read-only file system", nil},
	ErrMLink:       {"MLINK", "too many links", nil},
	ErrOpNotSupp:   {"OPNOTSUPP", "operation not supported", errors.ErrUnsupported},
	ErrNameTooLong: {"NAMETOOLONG", "file name too long", nil},
	ErrNotEmpty:    {"NOTEMPTY", "directory not empty", fs.ErrExist}, // as package syscall has it
	ErrDQuot:       {"DQUOT", "disk quota exceeded", nil},
	ErrStale:       {"STALE", "stale file handle", nil},
	ErrRemote:      {"REMOTE", "path is on another server", nil},
	ErrWFlush:      {"WFLUSH", "write cache was flushed", nil},

	// Packages nqnfs and snfs add these.
	500: {"EXPIRED", "the right to cache has expired", nil},
	501: {"TRYLATER", "server is not ready, try later", nil},
	502: {"AUTHERR", "authentication error", nil},
}

// String returns the protocol's name, such as "NOENT", or else the number.
func (s Status) String() string {
	if known, ok := statuses[s]; ok {
		return known.name
	}
	return strconv.FormatUint(uint64(s), 10)
}

// Error returns the meaning, such as "no such file or directory".
func (s Status) Error() string {
	if known, ok := statuses[s]; ok {
		return known.meaning
	}
	return "unknown NFS status " + s.String()
}

// Is reports whether target is the standard library's error for s.
func (s Status) Is(target error) bool { return target != nil && statuses[s].kind == target }

// Err returns s, or nil if s is [OK].
func (s Status) Err() error {
	if s == OK {
		return nil
	}
	return s
}
