//go:build unix

package vfs

import (
	"io/fs"
	"syscall"
)

// readOwner copies the owner of a file of the host, and reports whether info describes one.
func readOwner(info fs.FileInfo, attr *Attr) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if ok {
		attr.UID, attr.GID = stat.Uid, stat.Gid
	}
	return ok
}
