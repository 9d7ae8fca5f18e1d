package client

import (
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// createAttempts bounds a race with others who create and remove the same name.
const createAttempts = 8

// Open opens a file or directory for reading.
func (c *Client) Open(name string) (*File, error) { return c.OpenFile(name, os.O_RDONLY, 0) }

// Create opens a file for reading and writing, and empties it. A new one has mode 0644.
func (c *Client) Create(name string) (*File, error) {
	return c.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o644)
}

// OpenFile is [os.OpenFile], with all the flags that package os defines.
func (c *Client) OpenFile(name string, flag int, perm fs.FileMode) (*File, error) {
	f := &File{client: c, name: name, flag: flag}
	return f.opened(retryStale(func(fresh bool) error {
		options := cache.OpenOptions{Name: name, Truncate: flag&os.O_TRUNC != 0, Since: c.cache.Mark(), DelayPastClose: c.delaysPastClose}
		if f.mayRead() {
			options.Rights |= remote.MayRead
		}
		if f.mayWrite() {
			options.Rights |= remote.MayWrite
		}
		found, created, err := c.findOrCreate(name, flag, perm, fresh)
		if err != nil {
			return err
		}
		options.Created, f.kind = created, found.Type
		f.file, err = c.cache.Open(c.ctx, found.Handle, options)
		return err
	}))
}

func (f *File) opened(err error) (*File, error) {
	if err != nil {
		return nil, pathError("open", f.name, err)
	}
	return f, nil
}

func (c *Client) findOrCreate(name string, flag int, perm fs.FileMode, fresh bool) (_ cache.Entry, created bool, err error) {
	creates := flag&os.O_CREATE != 0
	exclusive := creates && flag&os.O_EXCL != 0
	if creates && strings.HasSuffix(name, "/") {
		return cache.Entry{}, false, vfs.ErrIsDir
	}
	for range createAttempts {
		var found place
		if exclusive {
			if found, err = c.newPlace(name, fresh); err != nil {
				break
			}
		} else {
			found, err = c.walk(name, walkOptions{follow: true, fresh: fresh})
			if !creates || found.dir == "" || !errors.Is(err, vfs.ErrNotExist) {
				if creates && found.Type == vfs.Directory {
					err = vfs.ErrIsDir
				}
				return found.Entry, false, err
			}
		}
		found.Entry, err = c.cache.Create(c.ctx, found.dir, found.Name, vfs.Spec{Type: vfs.Regular, Mode: modeOf(perm)})
		if exclusive || !errors.Is(err, vfs.ErrExist) {
			return found.Entry, err == nil, err
		}
	}
	return cache.Entry{}, false, err
}
