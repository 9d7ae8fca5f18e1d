package fileops

import (
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/spritely-nfs/spritely/vfs"
)

// modeBits is the part of a mode that chmod sets.
const modeBits = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky

// attrOf returns what fs.FileInfo leaves out, for a local file or a remote one.
func attrOf(info fs.FileInfo) *vfs.Attr {
	local, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return info.Sys().(*vfs.Attr)
	}
	attr := &vfs.Attr{ID: vfs.ID{Inode: local.Ino}, UID: local.Uid, GID: local.Gid, Used: uint64(local.Blocks) * 512}
	attr.Accessed, attr.Changed = localTimes(local)
	return attr
}

// same reports whether a and b are one file. A file may be reached by two names of
// its server, or both locally and over NFS, so this goes by its attributes, at the
// precision of NFS version 2.
func same(a, b fs.FileInfo) bool {
	_, aLocal := a.Sys().(*syscall.Stat_t)
	_, bLocal := b.Sys().(*syscall.Stat_t)
	if aLocal && bLocal {
		return os.SameFile(a, b)
	}
	return unchanged(a, b) && attrOf(a).Changed.UnixMicro() == attrOf(b).Changed.UnixMicro()
}

// unchanged reports whether a name still has the same file, with the same contents.
func unchanged(a, b fs.FileInfo) bool {
	return uint32(attrOf(a).ID.Inode) == uint32(attrOf(b).ID.Inode) && a.Mode().Type() == b.Mode().Type() &&
		a.Size() == b.Size() && a.ModTime().UnixMicro() == b.ModTime().UnixMicro()
}

// trail is the directories that a walk is inside.
type trail []fs.FileInfo

// enter adds a directory. Its errors have to end the whole walk: with two ways
// round a loop, a walk that only turned back would take for ever.
func (t trail) enter(dir fs.FileInfo) (trail, error) {
	if len(t) >= maxDepth {
		return nil, errTooDeep
	}
	if slices.ContainsFunc(t, func(above fs.FileInfo) bool { return same(above, dir) }) {
		return nil, errLoop
	}
	return append(t, dir), nil
}
