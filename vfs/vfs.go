// Package vfs is the interface between the NFS server and the storage it serves.
//
// A backend names its objects by [ID], not by path, because a client's file
// handle must outlive renames, hard links and restarts. For each call the server
// opens the objects concerned as [Node] values, decides permission from their
// attributes, works on them and closes them. A backend therefore knows no
// callers, no permissions and no wire types.
//
// Packages osfs and memfs are backends, [FromFS] makes one of any [io/fs.FS],
// and package vfstest checks one against the contract written here.
package vfs

import "context"

// MaxName is the longest name, in bytes, that a backend is given.
const MaxName = 255

// ID names one object of a file system for as long as it exists, and no other
// object afterwards. Inode is not zero, and is unique among the living objects.
type ID struct {
	Inode      uint64
	Generation uint32
}

// FS is a tree of files. It is safe for concurrent use.
type FS interface {
	// Root returns the ID of the top directory.
	Root() ID

	// Open finds an object for one operation, which ctx bounds. It returns
	// ErrStale exactly when the object is gone or is no longer inside the tree.
	//
	// If ctx has a method Received() time.Time, the operation was asked for by then, and
	// a backend that has seen since then where an object is need not look again.
	Open(ctx context.Context, id ID, purpose Purpose) (Node, error)

	// Usage reports the size of the storage.
	Usage(ctx context.Context) (Usage, error)

	// Traits reports what the backend can do. The answer never changes.
	Traits() Traits
}

// Purpose says what a node is being opened for. It is only a hint that can save
// work: every method is allowed whatever the purpose, and Open does not fail because of it.
type Purpose uint8

// The purposes.
const (
	ForMetadata Purpose = iota
	ForReading
	ForWriting
)

// Traits are the fixed properties of a backend.
type Traits struct {
	// ReadOnly says that every change fails with ErrReadOnly.
	ReadOnly bool

	// FixedOwner says that new objects belong to whoever runs the backend:
	// Create ignores the owner asked for, and SetAttr may refuse to change one.
	FixedOwner bool

	// Shared says that other servers change the same files. This one cannot recall
	// their clients' caches, nor they its, so it lets no client cache on its word.
	Shared bool
}

// Node is an object held open for one operation. One goroutine uses it, briefly,
// and closes it. Many nodes may be open on the same object at once.
//
// Every name given to a node satisfies [CheckName], or the method fails with that
// error. Names are bytes and need not be UTF-8. Symbolic links are never followed.
// A method for directories fails with ErrNotDir on anything else.
//
// A change is visible to all nodes as soon as its method returns, and is
// durable once Sync has returned.
type Node interface {
	// Attr returns the attributes as of the opening of the node or its latest Stat.
	Attr() Attr

	// Stat reads the attributes afresh.
	Stat() (Attr, error)

	// Lookup opens an entry of a directory, or fails with ErrNotExist.
	Lookup(name string) (Node, error)

	// Parent opens the directory that holds a directory. The root is its own parent.
	Parent() (Node, error)

	// ReadDir calls yield for each entry but "." and "..", in any order, until it
	// returns false. An entry that exists throughout is given exactly once.
	// yield must not call the backend.
	ReadDir(yield func(DirEntry) bool) error

	// ReadLink returns the text of a symbolic link, and ErrInvalid for anything else.
	ReadLink() (string, error)

	// ReadAt fills p from a regular file. It returns fewer bytes, and no error,
	// only at the end of the file. It fails with ErrIsDir on a directory and
	// ErrInvalid on other types or a negative offset.
	ReadAt(p []byte, offset int64) (int, error)

	Changer

	// Close releases the node.
	Close()
}

// Changer is the part of [Node] that changes things. A read-only backend embeds [ReadOnlyNode].
type Changer interface {
	// WriteAt writes all of p to a regular file, or fails. A gap reads as zeros.
	// Other types fail as in ReadAt.
	WriteAt(p []byte, offset int64) error

	// SetAttr applies the changes. A size on anything but a regular file fails as
	// in ReadAt, and a mode on a symbolic link is ignored. Mode and times are
	// applied last, so they hold whatever the other changes do.
	SetAttr(changes Changes) error

	// Create makes and opens a new object of any type in a directory. It fails
	// with ErrExist if the name is taken. No umask applies.
	Create(name string, spec Spec) (Node, error)

	// Link gives target, a node of the same FS, another name in a directory.
	// It fails with ErrIsDir if target is a directory.
	Link(name string, target Node) error

	// Remove deletes an entry, and fails with ErrIsDir if it is a directory.
	Remove(name string) error

	// RemoveDir deletes an entry that is an empty directory. It fails with
	// ErrNotDir or ErrNotEmpty otherwise.
	RemoveDir(name string) error

	// Rename moves an entry to toDir, a node of the same FS, atomically replacing
	// any entry there, by the rules of rename(2). Moving a directory beneath itself
	// is ErrInvalid, and replacing a directory that has entries is ErrNotEmpty.
	Rename(name string, toDir Node, toName string) error

	// Sync returns once the object's data, attributes and entries are on stable
	// storage. A failure means that changes since the last Sync may be lost.
	Sync() error
}

// DirEntry is one name in a directory.
type DirEntry struct {
	Name  string
	Inode uint64 // the ID.Inode that Lookup would find
}

// Usage is the size of a file system.
type Usage struct {
	TotalBytes, FreeBytes uint64
	AvailableBytes        uint64 // the part of FreeBytes open to ordinary users
	TotalFiles, FreeFiles uint64
}

// CheckName returns ErrNameTooLong or ErrInvalid unless name can be an entry of
// a directory: 1 to MaxName bytes, with no slash or zero byte, and not "." or "..".
func CheckName(name string) error {
	if len(name) > MaxName {
		return ErrNameTooLong
	}
	if name == "" || name == "." || name == ".." {
		return ErrInvalid
	}
	for i := range len(name) {
		if name[i] == '/' || name[i] == 0 {
			return ErrInvalid
		}
	}
	return nil
}

// CheckData returns ErrIsDir or ErrInvalid unless an object of that type has data,
// and offset can be a place in them.
func CheckData(kind Type, offset int64) error {
	switch {
	case kind == Directory:
		return ErrIsDir
	case kind != Regular || offset < 0:
		return ErrInvalid
	}
	return nil
}
