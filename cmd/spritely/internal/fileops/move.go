package fileops

import (
	"errors"
	"os"
	"syscall"

	"github.com/spritely-nfs/spritely/vfs"
)

// Move renames the sources to a destination, or into it if it is a directory. Where no
// rename can, it copies, and removes a source once all of it has arrived.
// Of the options it heeds NoClobber and Done.
func (s *Session) Move(sources []string, destination string, o CopyOptions) {
	s.pair(sources, destination, func(from, to Place, _ bool) error {
		if from.isTop() {
			return from.fail("move", errTop)
		}
		info, err := from.tree.Lstat(from.name)
		if err == nil && from.slashed() && !info.IsDir() {
			err = errNotDir
		}
		if err != nil {
			return from.fail("move", err)
		}
		if old, err := to.stat(false); err == nil {
			if o.NoClobber {
				return nil
			}
			if target, err := from.stat(true); same(info, old) || err == nil && same(target, old) {
				return from.fail("move", errSameFile)
			}
		}
		if info.IsDir() && within(to, info) {
			return from.fail("move", errIntoItself)
		}

		err = vfs.ErrCrossDevice
		if from.tree == to.tree {
			err = from.fail("move", from.tree.Rename(from.name, to.name))
		}
		if errors.Is(err, vfs.ErrCrossDevice) || errors.Is(err, syscall.EXDEV) {
			err = s.moveByCopy(source{from, info}, to)
		}
		if err == nil && o.Done != nil {
			o.Done(from.label, to.label)
		}
		return err
	})
}

func (s *Session) moveByCopy(from source, to Place) error {
	if old, err := to.stat(false); err == nil && old.IsDir() && from.info.IsDir() {
		// As with a rename, directories are not merged.
		if entries, err := to.entries(); err != nil {
			return to.fail("list", err)
		} else if len(entries) > 0 {
			return to.fail("replace", vfs.ErrNotEmpty)
		}
	}
	before := s.failures
	c := &copier{Session: s, moving: true, CopyOptions: CopyOptions{Recursive: true, Preserve: true, Force: true}}
	if err := c.operand(from, to, false); err != nil {
		return err
	}
	if s.failures > before {
		return from.fail("move", errors.New("not all of it was copied, so none of it was removed"))
	}
	if err := syncDir(to.parent()); err != nil {
		return err
	}
	// Only what was copied goes: a file that was added or changed meanwhile stays.
	for _, item := range c.copied {
		err := s.ctx.Err()
		if err == nil && !item.info.IsDir() {
			if now, statErr := item.statAfresh(); statErr != nil {
				err = statErr
			} else if !unchanged(item.info, now) {
				err = errors.New("it changed while it was being copied")
			}
		}
		if err == nil {
			err = item.tree.Remove(item.name)
		}
		if err != nil {
			return item.fail("remove", err)
		}
	}
	return nil
}

// statAfresh opens a regular file, as that makes a client check its cached attributes.
func (s source) statAfresh() (os.FileInfo, error) {
	if !s.info.Mode().IsRegular() {
		return s.stat(false)
	}
	f, err := s.tree.open(s.name, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Stat()
}

// syncDir puts the entries of a local directory on stable storage. A server does so unasked.
func syncDir(p Place) error {
	if _, remote := p.tree.(*export); remote {
		return nil
	}
	dir, err := p.tree.open(p.name, os.O_RDONLY, 0)
	if errors.Is(err, os.ErrPermission) { // a drop box
		return nil
	}
	if err != nil {
		return p.fail("flush", err)
	}
	defer dir.Close()
	if err := dir.Sync(); !errors.Is(err, syscall.EINVAL) { // not every file system can
		return p.fail("flush", err)
	}
	return nil
}
