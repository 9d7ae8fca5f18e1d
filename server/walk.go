package server

import (
	"cmp"
	"log/slog"
	"path"
	"slices"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxDetours is how many symbolic links and ".." a mount path may pass through.
const maxDetours = 64

// walk opens the directory at a mount path. A symbolic link or ".." yields a new
// path that is matched against the exports afresh, so neither can lead outside them.
func (c *call) walk(p string) (*object, error) {
	if len(p) > mount.MaxPath {
		return nil, vfs.ErrNameTooLong
	}
	parts := splitPath(p)
	for range maxDetours {
		dir, detour, err := c.walkToDetour(parts)
		if dir != nil || err != nil {
			return dir, err
		}
		c.release()
		if parts = detour; len(parts) > mount.MaxPath {
			return nil, vfs.ErrNameTooLong
		}
	}
	return nil, vfs.ErrNotExist
}

// walkToDetour returns the directory, or else the path to try next.
//
// A ".." cancels the name before it, once that has proved to be a directory. At
// the top of an export it stays there, unless the path goes on to end in an export.
func (c *call) walkToDetour(parts []string) (dir *object, detour []string, err error) {
	names, rest := parts, []string(nil)
	if i := slices.Index(parts, ".."); i >= 0 {
		names, rest = parts[:i], parts[i:]
	}
	up := func() []string { return slices.Concat(names[:max(len(names)-1, 0)], rest[1:]) }
	destination := c.locate(splitPath(tidy(path.Join(parts...))))

	e, top := c.locate(names), 0
	switch all := c.server.exports.Load().all; {
	case e != nil:
		top = len(e.parts)
	case destination != nil && len(rest) > 0: // outside the exports there is only text to go by
		return nil, up(), nil
	case len(all) == 1: // the only export is "/" too
		e = all[0]
	default:
		c.server.notice(slog.LevelWarn, c.req.Remote.Addr(), "refused: the path is not exported", "path", "/"+path.Join(parts...))
		return nil, nil, vfs.ErrAccess
	}
	a, err := c.enter(e)
	if err != nil {
		return nil, nil, err
	}
	if dir, err = c.openReference(reference{a, e.fs.Root()}, vfs.ForMetadata); err != nil {
		return nil, nil, err
	}
	for i := top; i < len(names); i++ {
		if dir, err = c.lookup(dir, names[i]); err != nil {
			return nil, nil, err
		}
		c.closeAllButLast() // a deep path must not take a descriptor for each level
		if dir.attr.Type == vfs.Symlink {
			target, err := dir.node.ReadLink()
			base := parts[:i]
			if path.IsAbs(target) {
				base = nil
			}
			return nil, slices.Concat(base, splitPath(target), parts[i+1:]), err
		}
		if dir.attr.Type != vfs.Directory {
			return nil, nil, vfs.ErrNotDir
		}
	}
	switch {
	case len(rest) == 0:
		return dir, nil, nil
	case len(names) == top && destination == nil:
		return nil, slices.Concat(names, rest[1:]), nil
	}
	return nil, up(), nil
}

// locate returns the export that a path lies in, or nil. Of nested exports, it is
// the innermost that the caller may use.
func (c *call) locate(parts []string) (found *export) {
	for _, e := range c.server.exports.Load().all {
		if len(parts) < len(e.parts) || !slices.Equal(parts[:len(e.parts)], e.parts) {
			continue
		}
		if c.server.ruleFor(e, c.req.Remote.Addr()) != nil {
			return e
		}
		found = cmp.Or(found, e)
	}
	return found
}
