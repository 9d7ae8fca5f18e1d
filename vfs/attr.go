package vfs

import (
	"io/fs"
	"time"
)

// Type is the kind of an object.
type Type uint8

// The types.
const (
	Regular Type = iota + 1
	Directory
	BlockDevice
	CharDevice
	Symlink
	Socket
	FIFO
)

// Mode holds the twelve Unix permission bits, with their usual octal values.
type Mode uint16

// The bits of a Mode above rwxrwxrwx, and all of them together.
const (
	SetUID   Mode = 0o4000
	SetGID   Mode = 0o2000
	Sticky   Mode = 0o1000
	ModeMask Mode = 0o7777
)

var typeBits = [...]fs.FileMode{
	0:           fs.ModeIrregular,
	Regular:     0,
	Directory:   fs.ModeDir,
	BlockDevice: fs.ModeDevice,
	CharDevice:  fs.ModeDevice | fs.ModeCharDevice,
	Symlink:     fs.ModeSymlink,
	Socket:      fs.ModeSocket,
	FIFO:        fs.ModeNamedPipe,
}

var specialBits = [...]struct {
	unix     Mode
	portable fs.FileMode
}{{SetUID, fs.ModeSetuid}, {SetGID, fs.ModeSetgid}, {Sticky, fs.ModeSticky}}

// FileMode returns the type bits of package io/fs: [fs.ModeIrregular] if t is unknown.
func (t Type) FileMode() fs.FileMode {
	if int(t) >= len(typeBits) {
		return fs.ModeIrregular
	}
	return typeBits[t]
}

// FileMode returns the permission, set-id and sticky bits of package io/fs.
func (m Mode) FileMode() fs.FileMode {
	mode := fs.FileMode(m).Perm()
	for _, bit := range specialBits {
		if m&bit.unix != 0 {
			mode |= bit.portable
		}
	}
	return mode
}

// SplitFileMode is the reverse of the FileMode methods. The type is zero if no Type fits.
func SplitFileMode(from fs.FileMode) (Type, Mode) {
	mode := Mode(from.Perm())
	for _, bit := range specialBits {
		if from&bit.portable != 0 {
			mode |= bit.unix
		}
	}
	if from&fs.ModeCharDevice != 0 {
		from |= fs.ModeDevice // some file systems leave it out
	}
	for kind := Regular; kind <= FIFO; kind++ {
		if from.Type()&^fs.ModeIrregular == typeBits[kind] && from.Type() != fs.ModeIrregular {
			return kind, mode
		}
	}
	return 0, mode
}

// Device is the number of a block or character device.
type Device struct{ Major, Minor uint32 }

// Attr is the attributes of an object.
type Attr struct {
	ID       ID
	Type     Type
	Mode     Mode
	Links    uint32
	UID, GID uint32
	Size     uint64 // of a symbolic link, the length of its text
	Used     uint64 // bytes of storage
	Device   Device

	Accessed time.Time
	Modified time.Time // moves with data and entries
	Changed  time.Time // moves with those, and with attributes and links
}

// Spec describes an object to create.
type Spec struct {
	Type     Type
	Mode     Mode
	UID, GID uint32
	Device   Device // for BlockDevice and CharDevice
	Target   string // for Symlink: not empty, and with no zero byte
}

// Changes lists attributes to set. A nil field is left alone.
type Changes struct {
	Mode               *Mode
	UID, GID           *uint32
	Size               *uint64
	Accessed, Modified *NewTime
}

// NewTime is a value for a timestamp: Time, or the backend's present time if Now is set.
type NewTime struct {
	Time time.Time
	Now  bool
}
