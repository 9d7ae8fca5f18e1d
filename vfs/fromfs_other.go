//go:build !unix

package vfs

import "io/fs"

// readOwner finds nothing, as files of this host have no Unix owner.
func readOwner(fs.FileInfo, *Attr) bool { return false }
