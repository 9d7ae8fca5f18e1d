package client

import (
	"errors"
	"io"
	"io/fs"
	"sync"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// parallelLookups is how many entries are looked up at once, where a listing gives no types.
const parallelLookups = 16

// ReadDir is [os.File.ReadDir], in order of name. It fails if the server lists
// something that cannot be a name, so every entry is safe to join to a path.
// Under NQNFS and SNFS, an entry that goes before its type is known is [fs.ModeIrregular].
func (f *File) ReadDir(n int) (entries []fs.DirEntry, err error) {
	defer f.lock()()
	c, dir := f.client, f.file.Handle()
	if f.closed.Load() {
		return nil, pathError("readdir", f.name, fs.ErrClosed)
	}
	if !f.listed {
		if f.listing, err = c.cache.ReadDir(c.ctx, dir); err != nil {
			return nil, pathError("readdir", f.name, err)
		}
		f.listed = true
	}
	for len(f.listing) > 0 && (n <= 0 || len(entries) < n) {
		batch := f.listing
		if n > 0 {
			batch = batch[:min(n-len(entries), len(batch))]
		}
		for i, err := range c.findTypes(dir, batch) {
			switch {
			case err == nil, errors.Is(err, vfs.ErrAccess): // the name is known all the same
				entries = append(entries, &dirEntry{c, dir, batch[i]})
			case !errors.Is(err, vfs.ErrNotExist):
				return entries, pathError("readdir", f.name, err)
			case c.Protocol() == SNFS || c.Protocol() == NQNFS:
				// It was there when listed. Without it, a file being renamed would have no name at all.
				entries = append(entries, &dirEntry{c, dir, batch[i]})
			}
			f.listing = f.listing[1:]
		}
	}
	if n > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, nil
}

// findTypes looks up the entries that lack a type, and returns an error for each.
func (c *Client) findTypes(dir remote.Handle, entries []cache.Entry) []error {
	errs := make([]error, len(entries))
	var workers sync.WaitGroup
	for first := range min(parallelLookups, len(entries)) {
		workers.Go(func() {
			var silent error // after one timeout, the rest need not wait for theirs
			for i := first; i < len(entries); i += parallelLookups {
				if errs[i] = silent; entries[i].Type != 0 || silent != nil {
					continue
				}
				found, err := c.cache.Lookup(c.ctx, dir, entries[i].Name, false)
				if errs[i] = err; err == nil {
					entries[i] = found
				} else if !remote.Refused(err) {
					silent = err
				}
			}
		})
	}
	workers.Wait()
	return errs
}

type dirEntry struct {
	client *Client
	dir    remote.Handle
	entry  cache.Entry
}

func (d *dirEntry) Name() string      { return d.entry.Name }
func (d *dirEntry) IsDir() bool       { return d.entry.Type == vfs.Directory }
func (d *dirEntry) Type() fs.FileMode { return d.entry.Type.FileMode() }
func (d *dirEntry) String() string    { return fs.FormatDirEntry(d) }

func (d *dirEntry) Info() (_ fs.FileInfo, err error) {
	c, entry := d.client, d.entry
	if entry.Handle == "" {
		if entry, err = c.cache.Lookup(c.ctx, d.dir, entry.Name, false); err != nil {
			return nil, pathError("lstat", d.Name(), err)
		}
	}
	info, err := c.describe(d.Name(), entry)
	if errors.Is(err, vfs.ErrStale) {
		err = vfs.ErrNotExist
	}
	return info, pathError("lstat", d.Name(), err)
}
