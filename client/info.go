package client

import (
	"io/fs"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

var typeBits = [...]fs.FileMode{
	0:               fs.ModeIrregular,
	vfs.Regular:     0,
	vfs.Directory:   fs.ModeDir,
	vfs.BlockDevice: fs.ModeDevice,
	vfs.CharDevice:  fs.ModeDevice | fs.ModeCharDevice,
	vfs.Symlink:     fs.ModeSymlink,
	vfs.Socket:      fs.ModeSocket,
	vfs.FIFO:        fs.ModeNamedPipe,
}

var specialBits = map[vfs.Mode]fs.FileMode{vfs.SetUID: fs.ModeSetuid, vfs.SetGID: fs.ModeSetgid, vfs.Sticky: fs.ModeSticky}

func typeOf(mode fs.FileMode) vfs.Type {
	for kind, bits := range typeBits {
		if mode.Type() == bits {
			return vfs.Type(kind)
		}
	}
	return 0
}

func modeOf(mode fs.FileMode) vfs.Mode {
	bits := vfs.Mode(mode.Perm())
	for unix, portable := range specialBits {
		if mode&portable != 0 {
			bits |= unix
		}
	}
	return bits
}

// fileInfo is an fs.FileInfo whose Sys is a *vfs.Attr.
type fileInfo struct {
	name string
	attr vfs.Attr
}

func (i *fileInfo) Name() string       { return i.name }
func (i *fileInfo) Size() int64        { return int64(min(i.attr.Size, math.MaxInt64)) }
func (i *fileInfo) ModTime() time.Time { return i.attr.Modified }
func (i *fileInfo) IsDir() bool        { return i.attr.Type == vfs.Directory }
func (i *fileInfo) Sys() any           { return &i.attr }
func (i *fileInfo) String() string     { return fs.FormatFileInfo(i) }

func (i *fileInfo) Mode() fs.FileMode {
	mode := typeBits[i.attr.Type] | fs.FileMode(i.attr.Mode)&fs.ModePerm
	for unix, portable := range specialBits {
		if i.attr.Mode&unix != 0 {
			mode |= portable
		}
	}
	return mode
}
