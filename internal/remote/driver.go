// Package remote speaks to a server in one of the NFS protocols, behind one
// interface. It caches nothing: each method is one call, or as near as the
// protocol allows.
//
// A server's refusal is returned as a [vfs.Error], or as [ErrIO]. Any other error
// means that no answer came, so the call may or may not have taken effect.
package remote

import (
	"context"
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// ErrIO is wrapped by a status of the server that has no [vfs.Error].
var ErrIO = errors.New("input/output error on the server")

// Refused reports whether err is the server's answer, as opposed to the lack of one.
func Refused(err error) bool {
	_, known := errors.AsType[vfs.Error](err)
	return known || errors.Is(err, ErrIO) || errors.Is(err, ErrLapsed)
}

// Handle is a file handle, as bytes.
type Handle string

// Info is what a reply says about one object.
type Info struct {
	// Attr is nil if the reply had none, or had ones that cannot be right.
	// Its ID.Inode is the fileid.
	Attr *vfs.Attr

	// Before is the object just before a change, if the protocol tells.
	Before *Stamp

	// These are set by a [Coherent] driver.
	Revision uint64
	Grant    *Grant
}

// Stamp is the attributes that show whether an object has changed.
type Stamp struct {
	Size              uint64
	Modified, Changed time.Time
}

// Entry is a name in a directory. In a listing, Handle and Attr may be missing.
type Entry struct {
	Name   string
	FileID uint64
	Handle Handle
	Info
}

// Cursor is a place in a listing. The zero value is the start.
type Cursor struct {
	Cookie   uint64
	Verifier [8]byte

	// NamesOnly asks for no rights to the entries, which could cost others theirs.
	NamesOnly bool
}

// Page is part of a listing. Its names are as the server sent them, "." and ".." too.
type Page struct {
	Entries []Entry
	Next    Cursor
	EOF     bool
	Dir     Info
}

// ErrBadCursor means that a listing has to start again.
var ErrBadCursor = errors.New("the directory changed while it was being listed")

// Written is the answer to a write.
type Written struct {
	Count    int  // may be less than was sent
	Stable   bool // otherwise the data is safe only after a Commit with the same Verifier
	Verifier [8]byte
	Info

	// These are set by a write-back under [Traits.Guarded]. Changed says that the data do
	// not count as written, because the file is not the one that they were written on.
	Changed bool
	Follows uint64 // the revision before the call
}

// Rights is a set of permissions, with the values that they have in a mode.
type Rights uint8

// The rights. On a directory, MayExecute is the right to search it.
const (
	MayExecute Rights = 1 << iota
	MayWrite
	MayRead
)

// Traits are the fixed properties of a driver and its server.
type Traits struct {
	Protocol          Protocol
	MaxRead, MaxWrite int // bytes in one call: powers of two, 512 to 1 MiB
	MaxFileSize       uint64

	// GuardedCreate says that Create is sure to fail on a name that exists.
	// Otherwise it may return the existing regular file, unchanged.
	GuardedCreate bool

	// AccessHasAttr says that Access costs one call and returns attributes.
	AccessHasAttr bool

	// Guarded says that a write-back keeps its time, and is done only if nobody else has
	// changed the file. Status is then what the server said as it was mounted.
	Guarded bool
	Status  ServerStatus

	// TimeUnit is what times are cut to, or zero for nanoseconds.
	TimeUnit time.Duration
}

// Driver is one protocol. It is safe for concurrent use. A server that says
// "try again later" is tried again, for as long as one that says nothing would be.
type Driver interface {
	Traits() Traits

	// GetAttr always returns attributes.
	GetAttr(ctx context.Context, file Handle) (Info, error)

	// Access returns which of the wanted rights the server grants on an object of that
	// type. What the protocol cannot find out counts as granted.
	Access(ctx context.Context, file Handle, kind vfs.Type, want Rights) (Rights, Info, error)

	SetAttr(ctx context.Context, file Handle, changes vfs.Changes) (Info, error)

	// Lookup always returns a handle and attributes for the entry. What it learns of
	// the directory is returned after a failure too.
	Lookup(ctx context.Context, dir Handle, name string) (entry Entry, dirInfo Info, err error)

	ReadLink(ctx context.Context, link Handle) (string, Info, error)

	// Read asks for count bytes, at most MaxRead, and lends what came to use.
	// Fewer may come anywhere. eof is set only if the file surely ends there,
	// and always if nothing came.
	Read(ctx context.Context, file Handle, offset uint64, count int, use func(data []byte)) (eof bool, info Info, err error)

	// Write sends at most MaxWrite bytes, and stores at least one or fails.
	Write(ctx context.Context, file Handle, offset uint64, data []byte, stable bool) (Written, error)

	// Append is a stable Write at the end of the file, in one step if the protocol can.
	Append(ctx context.Context, file Handle, data []byte) (Written, error)

	// Commit is called only after a Write that was not Stable.
	Commit(ctx context.Context, file Handle) (verifier [8]byte, info Info, err error)

	// Create makes an object of any type, owned by the caller whatever spec says.
	// It returns a handle and attributes, except that for a symbolic link it may return neither.
	Create(ctx context.Context, dir Handle, name string, spec vfs.Spec) (entry Entry, dirInfo Info, err error)

	// Remove deletes an entry, which has to be a directory exactly if isDir.
	Remove(ctx context.Context, dir Handle, name string, isDir bool) (dirInfo Info, err error)

	Rename(ctx context.Context, from Handle, fromName string, to Handle, toName string) (fromInfo, toInfo Info, err error)

	Link(ctx context.Context, file, dir Handle, name string) (dirInfo Info, err error)

	// ReadDir returns the entries after a cursor, with their handles and attributes
	// where that costs no further call.
	ReadDir(ctx context.Context, dir Handle, after Cursor) (Page, error)

	Usage(ctx context.Context, file Handle) (vfs.Usage, error)

	// Ping makes a call that does nothing, and waits for no other.
	Ping(ctx context.Context) error

	// Status fails with [vfs.ErrUnsupported] on a server without the extension program.
	Status(ctx context.Context) (ServerStatus, error)

	// Close unmounts, briefly and as best it can, and closes the connection.
	Close() error
}
