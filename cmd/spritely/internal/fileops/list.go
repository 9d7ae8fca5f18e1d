package fileops

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
)

// Entry describes a remote file. Its strings are as they came, not escaped.
type Entry struct {
	Name   string // in its directory; for an operand, the operand
	URL    string
	Target string // of a symbolic link
	*vfs.Attr
}

// ListOptions are the flags of ls.
type ListOptions struct {
	All, AlmostAll bool // names that start with a dot, with and without "." and ".."
	Long           bool // read links, and do not follow those that are operands
	Recursive      bool
	Directory      bool // list a directory itself
	ByTime, BySize bool
	Reverse        bool
}

type listed struct {
	Entry
	place Place
	info  fs.FileInfo
}

func (s *Session) describe(p Place, name string, info fs.FileInfo, readLink bool) listed {
	entry := Entry{Name: name, URL: p.label, Attr: attrOf(info)}
	if readLink && entry.Type == vfs.Symlink {
		var err error
		entry.Target, err = p.tree.Readlink(p.name)
		s.check(p.fail("read the link", err))
	}
	return listed{entry, p, info}
}

// Stat describes each URL.
func (s *Session) Stat(urls []string, follow bool, show func(Entry)) {
	s.each(urls, func(p Place) error {
		info, err := p.stat(follow)
		if err == nil {
			show(s.describe(p, p.label, info, true).Entry)
		}
		return p.fail("stat", err)
	})
}

// List shows the URLs that are not directories, with an empty dir, and then each directory.
func (s *Session) List(urls []string, o ListOptions, show func(dir string, entries []Entry)) {
	var files, dirs []listed
	s.each(urls, func(p Place) error {
		info, err := p.stat(false)
		if err != nil {
			return p.fail("list", err)
		}
		if info.Mode().Type() == fs.ModeSymlink && !o.Long && !o.Directory {
			if target, err := p.stat(true); err == nil && target.IsDir() {
				info = target
			}
		}
		if item := s.describe(p, p.label, info, o.Long); info.IsDir() && !o.Directory {
			dirs = append(dirs, item)
		} else {
			files = append(files, item)
		}
		return nil
	})
	if len(files) > 0 {
		show("", o.sort(files))
	}
	o.sort(dirs)
	for _, dir := range dirs {
		s.check(s.listDir(dir, nil, o, show))
	}
}

// listDir returns only the errors that end the walk.
func (s *Session) listDir(dir listed, above trail, o ListOptions, show func(string, []Entry)) error {
	above, err := above.enter(dir.info)
	if err = cmp.Or(err, s.ctx.Err()); err != nil {
		return dir.place.fail("list", err)
	}
	entries, err := dir.place.entries()
	if !s.check(dir.place.fail("list", err)) {
		return nil
	}
	var items []listed
	add := func(name string, info fs.FileInfo, err error) {
		p := dir.place.child(name)
		if !errors.Is(err, fs.ErrNotExist) && s.check(p.fail("stat", err)) {
			items = append(items, s.describe(p, name, info, o.Long))
		}
	}
	if o.All {
		add(".", dir.info, nil)
		parent, err := dir.place.child("..").stat(true)
		if err != nil { // nothing is above the top of an export
			parent = dir.info
		}
		add("..", parent, nil)
	}
	for _, entry := range entries {
		if o.All || o.AlmostAll || !strings.HasPrefix(entry.Name(), ".") {
			info, err := entry.Info()
			add(entry.Name(), info, err)
		}
	}
	show(dir.URL, o.sort(items))
	for _, item := range items {
		if o.Recursive && item.info.IsDir() && item.Name != "." && item.Name != ".." {
			if err := s.listDir(item, above, o, show); err != nil {
				return err
			}
		}
	}
	return nil
}

// sort orders items, and returns their entries.
func (o ListOptions) sort(items []listed) []Entry {
	slices.SortFunc(items, func(a, b listed) int {
		if o.Reverse {
			a, b = b, a
		}
		order := 0
		if o.BySize {
			order = cmp.Compare(b.Size, a.Size)
		} else if o.ByTime {
			order = b.Modified.Compare(a.Modified)
		}
		return cmp.Or(order, strings.Compare(a.Name, b.Name))
	})
	entries := make([]Entry, len(items))
	for i, item := range items {
		entries[i] = item.Entry
	}
	return entries
}

// Volume is the storage behind an export.
type Volume struct {
	Export   string // its URL
	Protocol client.Protocol
	vfs.Usage
}

// Usage describes the storage that holds each URL.
func (s *Session) Usage(urls []string, show func(Volume)) {
	s.each(urls, func(p Place) error {
		e, ok := p.tree.(*export)
		if !ok {
			return p.fail("measure", errors.New("it is not a URL"))
		}
		usage, err := e.Usage(p.name)
		if err == nil {
			show(Volume{e.URL().String(), e.Protocol(), usage})
		}
		return p.fail("measure", err)
	})
}
