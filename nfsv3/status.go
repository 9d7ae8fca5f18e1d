package nfsv3

import (
	"errors"
	"io/fs"

	"github.com/spritely-nfs/spritely/nfsv2"
)

// Status is a server's verdict on a call. As an error it matches
// [fs.ErrNotExist] and its kin under [errors.Is].
type Status uint32 //nolint:errname // the protocol's name, and OK is one too

// The statuses of RFC 1813.
const (
	OK             Status = 0
	ErrPerm        Status = 1
	ErrNoEnt       Status = 2
	ErrIO          Status = 5
	ErrNXIO        Status = 6
	ErrAccess      Status = 13
	ErrExist       Status = 17
	ErrXDev        Status = 18
	ErrNoDev       Status = 19
	ErrNotDir      Status = 20
	ErrIsDir       Status = 21
	ErrInval       Status = 22
	ErrFBig        Status = 27
	ErrNoSpace     Status = 28
	ErrROFS        Status = 30
	ErrMLink       Status = 31
	ErrNameTooLong Status = 63
	ErrNotEmpty    Status = 66
	ErrDQuot       Status = 69
	ErrStale       Status = 70
	ErrRemote      Status = 71
	ErrBadHandle   Status = 10001
	ErrNotSync     Status = 10002
	ErrBadCookie   Status = 10003
	ErrNotSupp     Status = 10004
	ErrTooSmall    Status = 10005
	ErrServerFault Status = 10006
	ErrBadType     Status = 10007
	ErrJukebox     Status = 10008
)

// added is the statuses that are new in version 3. The rest mean what they do in version 2.
var added = map[Status]struct {
	name, meaning string
	kind          error
}{
	ErrBadHandle:   {"BADHANDLE", "malformed file handle", nil},
	ErrNotSync:     {"NOT_SYNC", "file has changed in the meantime", nil},
	ErrBadCookie:   {"BAD_COOKIE", "position in the directory is no longer valid", nil},
	ErrNotSupp:     {"NOTSUPP", "operation not supported", errors.ErrUnsupported},
	ErrTooSmall:    {"TOOSMALL", "no room for the result", nil},
	ErrServerFault: {"SERVERFAULT", "fault in the server", nil},
	ErrBadType:     {"BADTYPE", "type of file not supported", fs.ErrInvalid},
	ErrJukebox:     {"JUKEBOX", "server is busy, try again later", nil},
}

// String returns the protocol's name, such as "NOENT", or else the number.
func (s Status) String() string {
	if known, ok := added[s]; ok {
		return known.name
	}
	return nfsv2.Status(s).String()
}

// Error returns the meaning, such as "no such file or directory".
func (s Status) Error() string {
	if known, ok := added[s]; ok {
		return known.meaning
	}
	return nfsv2.Status(s).Error()
}

// Is reports whether target is the standard library's error for s.
func (s Status) Is(target error) bool {
	return target != nil && added[s].kind == target || nfsv2.Status(s).Is(target)
}

// Err returns s, or nil if s is [OK].
func (s Status) Err() error {
	if s == OK {
		return nil
	}
	return s
}
