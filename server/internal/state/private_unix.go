//go:build unix

package state

import (
	"errors"
	"os"
	"syscall"
)

// makePrivate creates dir if need be, and sees that only its owner can enter it:
// whoever reads the secret can forge file handles.
func makePrivate(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(dir)
	switch {
	case err != nil:
		return err
	case int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid():
		return errors.New("it belongs to another user: choose a directory of your own")
	case info.Mode()&os.ModeSticky != 0:
		return errors.New("it is shared between users: choose a directory of your own")
	case info.Mode().Perm()&0o077 != 0:
		return os.Chmod(dir, 0o700)
	}
	return nil
}
