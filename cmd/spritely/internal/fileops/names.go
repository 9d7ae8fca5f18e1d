package fileops

import (
	"cmp"
	"errors"
	"io/fs"
)

// RemoveOptions are the flags of rm.
type RemoveOptions struct {
	Recursive bool
	EmptyDirs bool
	Force     bool // a missing file is no failure
}

// Remove deletes each URL. It follows no link.
func (s *Session) Remove(urls []string, o RemoveOptions) {
	s.each(urls, func(p Place) error {
		if p.isTop() {
			return p.fail("remove", errTop)
		}
		info, err := p.tree.Lstat(p.name)
		switch {
		case o.Force && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, errNotDir)):
			return nil
		case err != nil:
			return p.fail("remove", err)
		case p.slashed() && !info.IsDir():
			return p.fail("remove", errNotDir)
		case info.IsDir() && !o.Recursive && !o.EmptyDirs:
			return p.fail("remove", errNeedsR)
		case o.Recursive:
			return s.removeTree(p, info, nil)
		}
		return p.fail("remove", p.tree.Remove(p.name))
	})
}

// isTop reports whether p is no entry of a directory, and so cannot be removed or moved.
func (p Place) isTop() bool { return p.name == "." || p.base() == "." }

// removeTree returns only the errors that end the walk.
func (s *Session) removeTree(p Place, info fs.FileInfo, above trail) error {
	before := s.failures
	if info.IsDir() {
		above, err := above.enter(info)
		if err != nil {
			return p.fail("remove", err)
		}
		entries, err := p.entries()
		s.check(p.fail("list", err))
		for _, entry := range entries {
			child := p.child(entry.Name())
			// Not the listing's word for it: the name may be a link by now.
			info, err := child.stat(false)
			if !errors.Is(err, fs.ErrNotExist) && s.check(child.fail("remove", err)) {
				if err := s.removeTree(child, info, above); err != nil {
					return err
				}
			}
		}
	}
	if s.failures == before {
		if err := p.tree.Remove(p.name); !errors.Is(err, fs.ErrNotExist) {
			s.check(p.fail("remove", err))
		}
	}
	return s.ctx.Err()
}

// MkdirOptions are the flags of mkdir.
type MkdirOptions struct {
	Parents bool
	Mode    *fs.FileMode // exact, whatever the umask
}

// Mkdir makes a directory at each URL.
func (s *Session) Mkdir(urls []string, o MkdirOptions) {
	s.each(urls, func(p Place) error {
		mode := fs.ModePerm &^ s.Umask
		if e, ok := p.tree.(*export); ok && o.Parents {
			if err := e.MkdirAll(p.parent().name, mode|0o300); err != nil {
				return p.fail("create", err)
			}
		}
		mode = *cmp.Or(o.Mode, &mode)
		err := p.tree.Mkdir(p.name, mode)
		if err == nil && mode != mode.Perm() { // servers drop the higher bits at creation
			err = p.tree.Chmod(p.name, mode)
		} else if err != nil && o.Parents {
			if info, statErr := p.stat(true); statErr == nil && info.IsDir() {
				return nil
			}
		}
		return p.fail("create", err)
	})
}
