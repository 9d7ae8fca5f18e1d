package fileops

import (
	"context"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/client"
)

// tree is somewhere that files live: an export, this host, or one directory of this host.
type tree interface {
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
	Readlink(name string) (string, error)
	Symlink(target, name string) error
	Rename(from, to string) error
	Remove(name string) error
	Mkdir(name string, mode fs.FileMode) error
	Chmod(name string, mode fs.FileMode) error
	Lchown(name string, uid, gid int) error
	Chtimes(name string, accessed, modified time.Time) error
	open(name string, flag int, mode fs.FileMode) (file, error)
}

// file is what *os.File and *client.File have in common.
type file interface {
	io.ReadWriteCloser
	io.WriterAt
	Stat() (fs.FileInfo, error)
	ReadDir(n int) ([]fs.DirEntry, error)
	Truncate(size int64) error
	Sync() error
}

// export is a mounted export. Its calls stop with the session; those of owner do not.
type export struct {
	*client.Client
	owner *client.Client
}

func (e *export) open(name string, flag int, mode fs.FileMode) (file, error) {
	return e.OpenFile(name, flag, mode)
}

// confined is a local directory that no name or link can lead out of.
type confined struct{ *os.Root }

func (c confined) open(name string, flag int, mode fs.FileMode) (file, error) {
	return c.OpenFile(name, flag, mode)
}

// host is the local file system.
type host struct{}

func (host) Stat(name string) (fs.FileInfo, error)     { return os.Stat(name) }
func (host) Lstat(name string) (fs.FileInfo, error)    { return os.Lstat(name) }
func (host) Readlink(name string) (string, error)      { return os.Readlink(name) }
func (host) Symlink(target, name string) error         { return os.Symlink(target, name) }
func (host) Rename(from, to string) error              { return os.Rename(from, to) }
func (host) Remove(name string) error                  { return os.Remove(name) }
func (host) Mkdir(name string, mode fs.FileMode) error { return os.Mkdir(name, mode) }
func (host) Chmod(name string, mode fs.FileMode) error { return os.Chmod(name, mode) }
func (host) Lchown(name string, uid, gid int) error    { return os.Lchown(name, uid, gid) }

func (host) Chtimes(name string, accessed, modified time.Time) error {
	return os.Chtimes(name, accessed, modified)
}

func (host) open(name string, flag int, mode fs.FileMode) (file, error) {
	return os.OpenFile(name, flag, mode)
}

// Place is a name in a tree. Nothing need exist there.
type Place struct {
	tree  tree
	name  string
	label string // as the user would write it
}

// join does not clean its result, as "link/.." is not ".".
func join(dir, name string) string { return strings.TrimRight(dir, "/") + "/" + name }

func (p Place) child(name string) Place {
	written := name
	if strings.HasPrefix(strings.ToLower(p.label), "nfs://") {
		written = strings.ReplaceAll(name, "%", "%25")
	}
	return Place{p.tree, join(p.name, name), join(p.label, written)}
}

// parent returns the directory that holds p, under p's label.
func (p Place) parent() Place {
	name := strings.TrimRight(p.name, "/")
	switch i := strings.LastIndexByte(name, '/'); {
	case i > 0:
		p.name = name[:i]
	case strings.HasPrefix(p.name, "/"):
		p.name = "/"
	default:
		p.name = "."
	}
	return p
}

// base returns the last name as the user wrote it, or "." if that names no entry.
func (p Place) base() string {
	name := strings.TrimRight(p.label, "/")
	name = name[strings.LastIndexByte(name, '/')+1:]
	if _, remote := p.tree.(*export); remote && name != "." && name != ".." {
		url, _ := client.ParseURL(p.label) // resolve has parsed it
		name = strings.TrimRight(url.Path, "/")
		name = name[strings.LastIndexByte(name, '/')+1:]
	}
	if name == "" || name == ".." {
		return "."
	}
	return name
}

// slashed reports whether the user wrote p so that it has to be a directory.
func (p Place) slashed() bool {
	return strings.HasSuffix(p.label, "/") || strings.HasSuffix(p.label, "/.")
}

// stat follows a last link if told to, or if p has to be a directory.
func (p Place) stat(follow bool) (fs.FileInfo, error) {
	if !follow && !p.slashed() {
		return p.tree.Lstat(p.name)
	}
	info, err := p.tree.Stat(p.name)
	if err == nil && p.slashed() && !info.IsDir() {
		return nil, errNotDir
	}
	return info, err
}

// entries lists a directory in order of name.
func (p Place) entries() ([]fs.DirEntry, error) {
	dir, err := p.tree.open(p.name, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	entries, err := dir.ReadDir(-1)
	slices.SortStableFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, err
}

// under returns p with its calls bounded by ctx instead of by the session.
func (p Place) under(ctx context.Context) Place {
	if e, ok := p.tree.(*export); ok {
		p.tree = &export{e.owner.WithContext(ctx), e.owner}
	}
	return p
}
