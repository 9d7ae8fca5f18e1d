package client

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxDepth bounds RemoveAll, since a server can show a tree without end.
const maxDepth = 2048

// Stat describes a file, following symbolic links.
func (c *Client) Stat(name string) (fs.FileInfo, error) { return c.stat("stat", name, true) }

// Lstat is like Stat, but describes a symbolic link itself.
func (c *Client) Lstat(name string) (fs.FileInfo, error) { return c.stat("lstat", name, false) }

func (c *Client) stat(op, name string, follow bool) (info fs.FileInfo, err error) {
	err = c.at(op, name, walkOptions{follow: follow}, func(found place) error {
		info, err = c.describe(path.Base(name), found.Entry)
		return err
	})
	return info, err
}

func (c *Client) describe(name string, entry cache.Entry) (fs.FileInfo, error) {
	if entry.Attr != nil {
		return &fileInfo{name, *entry.Attr}, nil
	}
	attr, err := c.cache.Stat(c.ctx, entry.Handle)
	if err != nil {
		return nil, err
	}
	return &fileInfo{name, attr}, nil
}

// ReadDir returns a directory's entries in order of name.
func (c *Client) ReadDir(name string) ([]fs.DirEntry, error) {
	dir, err := c.Open(name)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.ReadDir(-1)
}

// ReadFile returns a file's contents.
func (c *Client) ReadFile(name string) ([]byte, error) {
	f, err := c.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(f)
}

// WriteFile replaces a file's contents, creating it with perm if need be.
func (c *Client) WriteFile(name string, data []byte, perm fs.FileMode) error {
	f, err := c.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err != nil {
		f.Close()
		return err
	}
	return f.Close()
}

// Readlink returns the text of a symbolic link.
func (c *Client) Readlink(name string) (target string, err error) {
	err = c.at("readlink", name, walkOptions{}, func(found place) error {
		if found.Type != vfs.Symlink {
			return vfs.ErrInvalid
		}
		target, err = c.cache.ReadLink(c.ctx, found.Handle)
		return err
	})
	return target, err
}

func (c *Client) create(name string, spec vfs.Spec) error {
	return retryStale(func(fresh bool) error {
		where, err := c.newPlace(name, fresh)
		if err == nil {
			_, err = c.cache.Create(c.ctx, where.dir, where.Name, spec)
		}
		return err
	})
}

// newPlace finds where a new name is to go.
func (c *Client) newPlace(name string, fresh bool) (place, error) {
	where, err := c.walk(name, walkOptions{parent: true, fresh: fresh})
	isTaken := where.dir != "" && errors.Is(err, vfs.ErrNotDir) // a file's name, with a slash after it
	if isTaken || err == nil && where.dir == "" {
		err = vfs.ErrExist
	}
	return where, err
}

// Mkdir makes a directory.
func (c *Client) Mkdir(name string, perm fs.FileMode) error {
	return pathError("mkdir", name, c.create(name, vfs.Spec{Type: vfs.Directory, Mode: modeOf(perm)}))
}

// MkdirAll makes a directory and any parents that are missing.
func (c *Client) MkdirAll(name string, perm fs.FileMode) error {
	isDir := func(fresh bool) bool {
		found, err := c.walk(name, walkOptions{follow: true, fresh: fresh})
		return err == nil && found.Type == vfs.Directory
	}
	if isDir(false) {
		return nil
	}
	if parent, _ := path.Split(strings.TrimRight(name, "/")); parent != "" {
		if err := c.MkdirAll(strings.TrimSuffix(parent, "/")+"/", perm); err != nil {
			return err
		}
	}
	err := c.Mkdir(name, perm)
	switch {
	case !errors.Is(err, vfs.ErrExist):
		return err
	case isDir(true):
		return nil
	}
	return pathError("mkdir", name, vfs.ErrNotDir)
}

// Mknod makes a device, a FIFO or a socket, by the type bits of mode.
func (c *Client) Mknod(name string, mode fs.FileMode, device vfs.Device) error {
	kind, perm := vfs.SplitFileMode(mode)
	if kind == 0 || kind == vfs.Directory || kind == vfs.Symlink {
		return pathError("mknod", name, vfs.ErrInvalid)
	}
	return pathError("mknod", name, c.create(name, vfs.Spec{Type: kind, Mode: perm, Device: device}))
}

// Symlink makes newname a symbolic link whose text is oldname.
func (c *Client) Symlink(oldname, newname string) error {
	return linkError("symlink", oldname, newname, c.create(newname, vfs.Spec{Type: vfs.Symlink, Mode: 0o777, Target: oldname}))
}

// Link makes newname a hard link to oldname.
func (c *Client) Link(oldname, newname string) error {
	return linkError("link", oldname, newname, retryStale(func(fresh bool) error {
		file, err := c.walk(oldname, walkOptions{fresh: fresh})
		if err != nil {
			return err
		}
		where, err := c.newPlace(newname, fresh)
		if err != nil {
			return err
		}
		if file.Type == vfs.Directory {
			return vfs.ErrNotPermitted
		}
		return c.cache.Link(c.ctx, file.Handle, where.dir, where.Name)
	}))
}

// Rename moves oldname to newname, replacing what is there as rename(2) does.
func (c *Client) Rename(oldname, newname string) error {
	return linkError("rename", oldname, newname, retryStale(func(fresh bool) error {
		from, err := c.walk(oldname, walkOptions{parent: true, fresh: fresh})
		if err != nil {
			return err
		}
		to, err := c.walk(newname, walkOptions{parent: true, fresh: fresh})
		if err != nil {
			return err
		}
		if from.dir == "" || to.dir == "" {
			return vfs.ErrInvalid
		}
		return c.cache.Rename(c.ctx, from.dir, from.Name, to.dir, to.Name)
	}))
}

func linkError(op, oldname, newname string, err error) error {
	if err == nil {
		return nil
	}
	return &os.LinkError{Op: op, Old: oldname, New: newname, Err: err}
}

// Remove deletes a file or an empty directory. A file that this client has open
// stays usable, under a name beginning ".nfs", until it is closed.
func (c *Client) Remove(name string) error {
	return c.at("remove", name, walkOptions{parent: true}, func(where place) error {
		return c.remove(where, false, 0)
	})
}

// RemoveAll deletes name and all that it holds. A missing name is no error.
func (c *Client) RemoveAll(name string) error {
	err := c.at("removeall", name, walkOptions{parent: true}, func(where place) error {
		return c.remove(where, true, 0)
	})
	if errors.Is(err, vfs.ErrNotExist) {
		return nil
	}
	return err
}

func (c *Client) remove(where place, all bool, depth int) error {
	if where.dir == "" {
		return vfs.ErrInvalid
	}
	entry, err := c.cache.Lookup(c.ctx, where.dir, where.Name, false)
	if errors.Is(err, vfs.ErrNotExist) {
		entry, err = c.cache.Lookup(c.ctx, where.dir, where.Name, true)
	}
	if err != nil {
		return err
	}
	isDir := entry.Type == vfs.Directory
	if isDir && all {
		if err := c.empty(entry.Handle, depth); err != nil {
			return err
		}
	}
	return c.cache.Remove(c.ctx, where.dir, where.Name, isDir)
}

// empty removes all it can from a directory, and returns the first failure.
func (c *Client) empty(dir remote.Handle, depth int) (first error) {
	if depth == maxDepth {
		return vfs.ErrNameTooLong
	}
	open, err := c.cache.Open(c.ctx, dir, cache.OpenOptions{}) // for a listing that is up to date
	if err != nil {
		return err
	}
	defer open.Close(c.ctx)
	entries, err := c.cache.ReadDir(c.ctx, dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		err := c.remove(place{dir, entry}, true, depth+1)
		if err != nil && (!remote.Refused(err) || errors.Is(err, vfs.ErrNameTooLong)) {
			return err
		}
		if first == nil && !errors.Is(err, vfs.ErrNotExist) {
			first = err
		}
	}
	return first
}

func (c *Client) setAttr(op, name string, follow bool, changes vfs.Changes) error {
	return c.at(op, name, walkOptions{follow: follow}, func(found place) error {
		return c.cache.SetAttr(c.ctx, found.Handle, changes)
	})
}

// Chmod changes a file's permissions and its set-id and sticky bits.
func (c *Client) Chmod(name string, mode fs.FileMode) error {
	return c.setAttr("chmod", name, true, vfs.Changes{Mode: new(modeOf(mode))})
}

// Chown changes a file's owner and group. An id of -1 is left alone.
func (c *Client) Chown(name string, uid, gid int) error {
	return c.setAttr("chown", name, true, ownership(uid, gid))
}

// Lchown is like Chown, but changes a symbolic link itself.
func (c *Client) Lchown(name string, uid, gid int) error {
	return c.setAttr("lchown", name, false, ownership(uid, gid))
}

func ownership(uid, gid int) (changes vfs.Changes) {
	if uid != -1 {
		changes.UID = new(uint32(uid))
	}
	if gid != -1 {
		changes.GID = new(uint32(gid))
	}
	return changes
}

// Chtimes changes a file's access and modification times. A zero time is left alone.
func (c *Client) Chtimes(name string, accessed, modified time.Time) error {
	var changes vfs.Changes
	if !accessed.IsZero() {
		changes.Accessed = &vfs.NewTime{Time: accessed}
	}
	if !modified.IsZero() {
		changes.Modified = &vfs.NewTime{Time: modified}
	}
	return c.setAttr("chtimes", name, true, changes)
}

// Truncate changes a file's size.
func (c *Client) Truncate(name string, size int64) error {
	if size < 0 {
		return pathError("truncate", name, vfs.ErrInvalid)
	}
	return c.setAttr("truncate", name, true, vfs.Changes{Size: new(uint64(size))})
}

// Usage reports the size of the file system that holds name.
func (c *Client) Usage(name string) (usage vfs.Usage, err error) {
	err = c.at("statfs", name, walkOptions{follow: true}, func(found place) error {
		usage, err = c.cache.Usage(c.ctx, found.Handle)
		return err
	})
	return usage, err
}
