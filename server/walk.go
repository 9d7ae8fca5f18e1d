package server

import (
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
func (c *call) walkToDetour(parts []string) (dir *object, detour []string, err error) {
	upAt := func(i int) []string { return slices.Concat(parts[:max(i-1, 0)], parts[i+1:]) }
	e, depth := c.locate(parts)
	if i := slices.Index(parts, ".."); i >= 0 && depth == 0 && (e == nil || len(e.parts) > 0) {
		// Outside the exports there is nothing to look at. If the path reaches one by
		// its text alone, that is the one meant.
		if other, otherDepth := c.locate(splitPath(tidy(path.Join(parts...)))); other != nil && otherDepth > 0 {
			return nil, upAt(i), nil
		}
	}
	if e == nil {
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
	for i := depth; i < len(parts); i++ {
		if parts[i] == ".." {
			if i == depth && len(c.server.exports.Load().all) == 1 && !leadsBack(parts, i) {
				return nil, slices.Delete(parts, i, i+1), nil // the top of an export is its own parent
			}
			return nil, upAt(i), nil
		}
		if dir, err = c.lookup(dir, parts[i]); err != nil {
			return nil, nil, err
		}
		switch dir.attr.Type {
		case vfs.Directory:
		case vfs.Symlink:
			target, err := dir.node.ReadLink()
			base := parts[:i]
			if path.IsAbs(target) {
				base = nil
			}
			return nil, slices.Concat(base, splitPath(target), parts[i+1:]), err
		default:
			return nil, nil, vfs.ErrNotDir
		}
	}
	return dir, nil, nil
}

// leadsBack reports whether a path that climbs out of parts[:i] comes back in by name.
func leadsBack(parts []string, i int) bool {
	return hasPrefix(splitPath(tidy(path.Join(parts...))), parts[:i])
}

// locate returns the export that a path lies in, and how many parts of the path
// name it. Of nested exports, it is the innermost that the caller may use.
func (c *call) locate(parts []string) (found *export, depth int) {
	exports := c.server.exports.Load().all
	for _, e := range exports {
		if !hasPrefix(parts, e.parts) {
			continue
		}
		if c.server.ruleFor(e, c.req.Remote.Addr()) != nil {
			return e, len(e.parts)
		}
		if found == nil {
			found, depth = e, len(e.parts)
		}
	}
	if found == nil && len(exports) == 1 {
		return exports[0], 0
	}
	return found, depth
}

func hasPrefix(parts, prefix []string) bool {
	return len(parts) >= len(prefix) && slices.Equal(parts[:len(prefix)], prefix)
}
