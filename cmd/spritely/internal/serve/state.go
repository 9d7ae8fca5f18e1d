package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// chooseState returns the state directory, and a note if it is not the usual
// one. It must be outside every export, as its key lets anyone forge handles.
func chooseState(o Options, port int, exported []string) (dir, note string, err error) {
	if o.StateDir != "" {
		if dir, err = filepath.Abs(o.StateDir); err != nil {
			return "", "", err
		}
		if err := checkOutside(dir, exported); err != nil {
			return "", "", fmt.Errorf("%w, where clients could read its key: give another with --state", err)
		}
		return dir, "", nil
	}

	leaf := "port-" + strconv.Itoa(port)
	dir, reason := usualState(leaf, exported)
	if reason == nil {
		return dir, "", nil
	}
	parent := filepath.Join(o.FallbackDir, "spritely-"+strconv.Itoa(os.Geteuid()))
	dir = filepath.Join(parent, leaf)
	if err = checkOutside(dir, exported); err == nil {
		err = makePrivate(parent)
	}
	if err != nil {
		return "", "", fmt.Errorf("no place for the server's state: %w, and %w: name a directory outside the exports with --state", reason, err)
	}
	return dir, fmt.Sprintf("State is kept in %s because %v.", o.FallbackDir, reason), nil
}

// usualState follows the XDG base directory rules, and creates the directory.
func usualState(leaf string, exported []string) (string, error) {
	base := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(base) {
		// Under sudo -E, HOME is another's, and root must leave nothing there.
		home := os.Getenv("HOME")
		if info, err := os.Stat(home); err != nil || !filepath.IsAbs(home) || !isOurs(info) {
			return "", errors.New("this user has no home directory of its own")
		}
		base = filepath.Join(home, ".local", "state")
	}
	dir := filepath.Join(base, "spritely", leaf)
	if err := checkOutside(dir, exported); err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", fmt.Errorf("the usual directory cannot be made (%w)", err)
	}
	return dir, nil
}

// makePrivate creates dir in a directory that anyone may write to, or checks
// that what is there was not planted by someone else.
func makePrivate(dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || !isOurs(info) || info.Mode().Perm()&0o077 != 0 {
		return fmt.Errorf("%s is not a directory private to this user", dir)
	}
	return nil
}

func isOurs(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}

// checkOutside fails if the state directory, which need not exist yet, is at or
// below an exported one. It compares inodes, so that links hide nothing.
func checkOutside(state string, exported []string) error {
	dir := state
	for {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			dir = resolved
			break
		}
		if dir == filepath.Dir(dir) {
			break
		}
		dir = filepath.Dir(dir)
	}
	for ; ; dir = filepath.Dir(dir) {
		if ancestor, err := os.Stat(dir); err == nil {
			for _, export := range exported {
				if top, err := os.Stat(export); err == nil && os.SameFile(top, ancestor) {
					return fmt.Errorf("the state directory %s is inside the export %s", state, export)
				}
			}
		}
		if dir == filepath.Dir(dir) {
			return nil
		}
	}
}
