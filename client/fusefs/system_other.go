//go:build !linux

package fusefs

import "github.com/hanwen/go-fuse/v2/fuse"

const (
	openDirect       = 0
	retriesWhenStale = false
)

func threadStatus(uint32) []byte { return nil }

func detach(dir string) error { return runDetach("umount", "-f", dir) }

func isBeingStopped(uint32) (stopped, known bool) { return false, false }

func wasKilled(uint32) bool { return false }

func readBypassesPages(*fuse.ReadIn) bool { return false }
