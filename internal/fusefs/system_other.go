//go:build !linux

package fusefs

func detach(dir string) error { return runDetach("umount", "-f", dir) }

func isBeingStopped(uint32) (stopped, known bool) { return false, false }
