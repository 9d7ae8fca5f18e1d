package client

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxSymlinks is how many symbolic links one path may pass through, as on Linux.
const maxSymlinks = 40

// maxStaleRetries ends the retries for what stays stale, such as the root of an export that has gone.
const maxStaleRetries = 8

// ErrLoop is a path that passes through too many symbolic links.
var ErrLoop = errors.New("too many levels of symbolic links")

type walkOptions struct {
	follow bool // a symbolic link at the end too
	fresh  bool // ask the server for every name
	parent bool // stop before the last name, and do not look it up
}

// place is where a path leads. If its last name is missing, dir and Name are still set.
type place struct {
	dir remote.Handle // empty if the path ends in ".", ".." or the root
	cache.Entry
}

func splitPath(name string) []string {
	return slices.DeleteFunc(strings.Split(name, "/"), func(part string) bool { return part == "" })
}

func (c *Client) walk(name string, options walkOptions) (place, error) {
	if name == "" {
		return place{}, vfs.ErrNotExist
	}
	parts := splitPath(name)
	if strings.HasSuffix(name, "/") && !options.parent {
		options.follow = true
	}
	trail := []cache.Entry{{Handle: c.root, Type: vfs.Directory}}
	at := place{Entry: trail[0]}
	for links := 0; len(parts) > 0; {
		part := parts[0]
		parts = parts[1:]
		if at.Type != vfs.Directory {
			return place{}, vfs.ErrNotDir
		}
		if part == "." || part == ".." {
			if part == ".." {
				trail = trail[:max(len(trail)-1, 1)]
			}
			at = place{Entry: trail[len(trail)-1]}
			continue
		}
		dir, last := at.Handle, len(parts) == 0
		if last && options.parent {
			return place{dir, cache.Entry{Name: part}}, c.checkSlash(name, dir, part, options.fresh)
		}
		entry, err := c.cache.Lookup(c.ctx, dir, part, options.fresh)
		switch {
		case err != nil && last:
			return place{dir, cache.Entry{Name: part}}, err
		case err != nil:
			return place{}, err
		case entry.Type != vfs.Symlink || last && !options.follow:
			at, trail = place{dir, entry}, append(trail, entry)
			continue
		}
		if links++; links > maxSymlinks {
			return place{}, ErrLoop
		}
		target, err := c.cache.ReadLink(c.ctx, entry.Handle)
		if err != nil {
			return place{}, err
		}
		if target == "" {
			return place{}, vfs.ErrNotExist
		}
		if path.IsAbs(target) {
			target, trail = c.withinRoot(target), trail[:1]
		}
		at, parts = place{Entry: trail[len(trail)-1]}, append(splitPath(target), parts...)
	}
	if strings.HasSuffix(name, "/") && at.Type != vfs.Directory {
		return place{}, vfs.ErrNotDir
	}
	return at, nil
}

// checkSlash refuses a path that ends in a slash if its last name is there and is no directory.
func (c *Client) checkSlash(name string, dir remote.Handle, last string, fresh bool) error {
	if !strings.HasSuffix(name, "/") {
		return nil
	}
	entry, err := c.cache.Lookup(c.ctx, dir, last, fresh)
	switch {
	case errors.Is(err, vfs.ErrNotExist):
		return nil
	case err == nil && entry.Type != vfs.Directory:
		return vfs.ErrNotDir
	}
	return err
}

// withinRoot turns the absolute text of a link into a path below the root. Text that
// names the root as the server knows it means that; other text is taken as after chroot.
func (c *Client) withinRoot(target string) string {
	if rest, found := strings.CutPrefix(target+"/", strings.TrimSuffix(c.url.Path, "/")+"/"); found {
		return rest
	}
	return target
}

// retryStale runs op, and again with every name asked afresh while a name leads to
// something that is gone. Others may replace it between any lookup and its use.
func retryStale(op func(fresh bool) error) error {
	err := op(false)
	for tries := 0; errors.Is(err, vfs.ErrStale) && tries < maxStaleRetries; tries++ {
		err = op(true)
	}
	return err
}

// at runs op on the place that a name leads to.
func (c *Client) at(opName, name string, options walkOptions, op func(place) error) error {
	return pathError(opName, name, retryStale(func(fresh bool) error {
		options.fresh = fresh
		found, err := c.walk(name, options)
		if err != nil {
			return err
		}
		return op(found)
	}))
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
