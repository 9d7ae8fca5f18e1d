package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	nameOverhead = 128

	// maxListing is the most entries that are accepted for one directory.
	maxListing = 1 << 22

	listingAttempts = 4

	// After this many lookups of absent names, a directory of at most that size is listed.
	missesBeforeListing = 3
	smallDirectory      = 4096
)

// name is what a directory has under one name. The zero value is "nothing".
type name struct {
	exists bool
	fileID uint64
	handle remote.Handle // a listing may not give it
}

// Entry is a name in a directory.
type Entry struct {
	Name   string
	FileID uint64
	Handle remote.Handle // empty in a listing, if not known
	Type   vfs.Type      // zero in a listing, if not known

	// Attr is set if the server has just sent it. Otherwise Stat has it.
	Attr *vfs.Attr
}

func (c *Cache) forgetNames(dir *node) {
	c.metaBytes -= dir.nameBytes
	dir.names, dir.nameBytes, dir.complete, dir.misses = nil, 0, false, 0
}

func (c *Cache) unsetName(dir *node, text string) {
	if _, cached := dir.names[text]; cached {
		delete(dir.names, text)
		dir.nameBytes -= int64(nameOverhead + len(text))
		c.metaBytes -= int64(nameOverhead + len(text))
	}
}

func (c *Cache) setName(dir *node, text string, what name) {
	c.unsetName(dir, text)
	if dir.nameBytes > c.metaLimit {
		c.forgetNames(dir)
	}
	if dir.names == nil {
		dir.names = make(map[string]name)
	}
	dir.names[text] = what
	dir.nameBytes += int64(nameOverhead + len(text))
	c.metaBytes += int64(nameOverhead + len(text))
}

func nameOf(entry remote.Entry) name {
	if entry.Attr != nil {
		entry.FileID = entry.Attr.ID.Inode
	}
	return name{exists: true, fileID: entry.FileID, handle: entry.Handle}
}

func (c *Cache) entryOf(text string, what name) Entry {
	entry := Entry{Name: text, FileID: what.fileID, Handle: what.handle}
	if n := c.nodes[what.handle]; n != nil {
		entry.Type = n.kind
	}
	return entry
}

// learn takes in what a reply says about a directory's entry.
func (c *Cache) learn(found remote.Entry, t ticket) Entry {
	entry := c.entryOf(found.Name, nameOf(found))
	if found.Handle == "" || found.Attr == nil {
		return entry
	}
	n := c.ref(found.Handle)
	defer c.unref(n)
	c.absorb(n, found.Info, t)
	if entry.Type = n.kind; n.changes.Believes(t.sequence) && !n.hasUnsaved() {
		entry.Attr = new(n.view(found.Attr))
	}
	return entry
}

func (c *Cache) cachedName(dir *node, text string) (what name, cached bool) {
	what, cached = dir.names[text]
	// A plain server may fold case, so that a name that it does not list is there all the same.
	cached = cached || c.coherent != nil && dir.complete && dir.changes.UnderWay() == 0
	return what, cached && c.trusted(dir)
}

// Lookup finds a name in a directory. With fresh set, it asks the server.
func (c *Cache) Lookup(ctx context.Context, dir remote.Handle, text string, fresh bool) (entry Entry, err error) {
	err = c.with(dir, func(n *node) error {
		entry, err = c.lookup(ctx, n, text, fresh)
		return err
	})
	return entry, err
}

func (c *Cache) lookup(ctx context.Context, dir *node, text string, fresh bool) (Entry, error) {
	if err := vfs.CheckName(text); err != nil {
		return Entry{}, err
	}
	if err := c.ensureTrust(ctx, dir); err != nil {
		return Entry{}, err
	}
	if remote.UserOf(ctx) != nil && c.trusted(dir) && dir.kind == vfs.Directory { // another user may have found the name
		if err := c.permit(ctx, dir, dir.attr, remote.MayExecute); err != nil {
			return Entry{}, err
		}
	}
	what, cached := c.cachedName(dir, text)
	if !cached && !fresh && c.worthListing(dir) {
		dir.misses = 0
		// A refusal is no matter: a directory may be searchable but not readable.
		if _, err := c.list(ctx, dir, true); err != nil && !remote.Refused(err) && !errors.Is(err, remote.ErrBadCursor) {
			return Entry{}, err
		}
		what, cached = c.cachedName(dir, text)
	}
	if cached && !fresh {
		if !what.exists {
			return Entry{}, vfs.ErrNotExist
		}
		if entry := c.entryOf(text, what); entry.Type != 0 {
			return entry, nil
		}
	}

	var found remote.Entry
	var dirInfo remote.Info
	var err error
	generation := dir.generation
	t := c.ask(func() { found, dirInfo, err = c.driver.Lookup(ctx, dir.handle, text) })
	c.noteStale(dir, err)
	c.absorb(dir, dirInfo, t)
	if what = (name{}); err == nil {
		what = nameOf(found)
	} else if !errors.Is(err, vfs.ErrNotExist) {
		return Entry{}, err
	}
	if c.trusted(dir) && dir.changes.Believes(t.sequence) && (dir.generation == generation || dir.checked == t.sequence) {
		c.setName(dir, text, what)
	}
	if err != nil {
		dir.misses++
		return Entry{}, err
	}
	found.Name = text
	return c.learn(found, t), nil
}

// worthListing reports whether one listing is likely to save many lookups, as in a
// directory on a search path or one for temporary files.
func (c *Cache) worthListing(dir *node) bool {
	return c.coherent != nil && dir.misses >= missesBeforeListing && c.trusted(dir) && dir.changes.UnderWay() == 0 &&
		dir.attr.Size <= smallDirectory
}

// ReadDir returns a directory's entries in order of name, without "." and "..".
func (c *Cache) ReadDir(ctx context.Context, dir remote.Handle) (entries []Entry, err error) {
	err = c.with(dir, func(n *node) error {
		if err := c.ensureTrust(ctx, n); err != nil {
			return err
		}
		if n.kind != vfs.Directory && n.kind != 0 {
			return vfs.ErrNotDir
		}
		if n.complete && n.changes.UnderWay() == 0 && c.trusted(n) {
			for text, what := range n.names {
				if what.exists {
					entries = append(entries, c.entryOf(text, what))
				}
			}
			return nil
		}
		for range listingAttempts {
			if entries, err = c.list(ctx, n, false); !errors.Is(err, remote.ErrBadCursor) {
				break
			}
		}
		return err
	})
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(entries, func(a, b Entry) bool { return a.Name == b.Name }), err
}

func (c *Cache) list(ctx context.Context, dir *node, namesOnly bool) (entries []Entry, err error) {
	start, generation, wasTrusted := ticket{sequence: c.next()}, dir.generation, c.trusted(dir)
	visited := make(map[uint64]bool)
	for page := (remote.Page{}); !page.EOF; {
		cursor := page.Next
		cursor.NamesOnly = namesOnly
		if visited[cursor.Cookie] || len(entries)+len(visited) > maxListing {
			return nil, fmt.Errorf("%w: its listing goes round in a circle or has over %d entries", remote.ErrIO, maxListing)
		}
		visited[cursor.Cookie] = true
		t := c.ask(func() { page, err = c.driver.ReadDir(ctx, dir.handle, cursor) })
		if c.noteStale(dir, err); err != nil {
			return nil, err
		}
		c.absorb(dir, page.Dir, t)
		for _, found := range page.Entries {
			if found.Name == "." || found.Name == ".." {
				continue
			}
			// Callers join names into paths, so one that is not a name must never reach them.
			if errors.Is(vfs.CheckName(found.Name), vfs.ErrInvalid) {
				return nil, fmt.Errorf("%w: it lists the impossible name %.255q", remote.ErrIO, found.Name)
			}
			entries = append(entries, c.learn(found, t))
		}
	}
	if wasTrusted && dir.generation == generation && dir.changes.Believes(start.sequence) {
		c.keepListing(dir, entries)
	}
	return entries, nil
}

func (c *Cache) keepListing(dir *node, entries []Entry) {
	var size int64
	for _, entry := range entries {
		size += int64(nameOverhead + len(entry.Name))
	}
	if size > c.metaLimit {
		return
	}
	known := dir.names
	c.forgetNames(dir)
	for _, entry := range entries {
		what := name{exists: true, fileID: entry.FileID, handle: entry.Handle}
		if old := known[entry.Name]; what.handle == "" && old.fileID == what.fileID {
			what.handle = old.handle
		}
		c.setName(dir, entry.Name, what)
	}
	dir.complete = true
}
