package client

import (
	"io/fs"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

func modeOf(from fs.FileMode) vfs.Mode {
	_, mode := vfs.SplitFileMode(from)
	return mode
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
func (i *fileInfo) Mode() fs.FileMode  { return i.attr.Type.FileMode() | i.attr.Mode.FileMode() }
