package vfs

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"time"
)

// maxPath bounds paths and the text of symbolic links.
const maxPath = 4095

// FromFS makes a read-only backend of src, such as an [embed.FS] or a zip archive.
// src must be safe for concurrent use.
//
// An ID is derived from an object's path and type, so it survives a restart but
// not a rename. Up to 64 MiB of paths are remembered. Any other ID is looked for
// by a walk of at most four million entries, which callers share and whose
// failure is remembered for five seconds. Names that [fs.ValidPath] rejects and
// paths over 4095 bytes are absent.
//
// Symbolic links are served as links if src is an [fs.ReadLinkFS] or, like a zip
// archive, reports them from Stat. For a directory that others can change, use
// package osfs: no check made by path is safe from a race.
//
// A file that can neither seek nor read at an offset is kept open between reads,
// with its last 4 MiB, so that reading it roughly in order takes linear time.
// At most 32 are kept.
//
// Where src does not say, files have mode 0444 and directories 0555, the owner
// is root, and the time is that of this call. Every object has one link.
func FromFS(src fs.FS) FS {
	return &ioFS{src: src, started: time.Now().Round(0), index: newPathIndex(src)}
}

type ioFS struct {
	src     fs.FS
	started time.Time
	index   *pathIndex
	streams streamPool
}

func inodeOf(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return max(binary.BigEndian.Uint64(sum[:]), 1)
}

func idOf(name string, kind Type) ID { return ID{Inode: inodeOf(name), Generation: uint32(kind)} }

// childPath returns the path of an entry, and whether the entry is served.
func childPath(dir, name string) (string, bool) {
	child := path.Join(dir, name)
	return child, CheckName(name) == nil && fs.ValidPath(child) && len(child) <= maxPath
}

func (f *ioFS) Root() ID { return idOf(".", Directory) }

func (f *ioFS) Traits() Traits { return Traits{ReadOnly: true, FixedOwner: true} }

// Usage reports nothing, because only a walk could tell.
func (f *ioFS) Usage(context.Context) (Usage, error) { return Usage{}, nil }

func (f *ioFS) Open(ctx context.Context, id ID, _ Purpose) (Node, error) {
	name, err := f.index.find(ctx, id.Inode)
	if err != nil {
		return nil, err
	}
	if err := f.checkAncestors(name); err != nil {
		return nil, staleIfGone(err)
	}
	node, err := f.open(ctx, name)
	if err == nil && node.Attr().ID != id {
		return nil, ErrStale
	}
	return node, staleIfGone(err)
}

// checkAncestors makes sure that no directory above name has become a link, which src would follow.
func (f *ioFS) checkAncestors(name string) error {
	links, ok := f.src.(fs.ReadLinkFS)
	if !ok {
		return nil
	}
	for i := range len(name) {
		if name[i] != '/' {
			continue
		}
		if info, err := links.Lstat(name[:i]); err != nil {
			return fromFSError(err)
		} else if !info.IsDir() {
			return ErrNotExist
		}
	}
	return nil
}

func (f *ioFS) open(ctx context.Context, name string) (Node, error) {
	attr, err := f.stat(name)
	if err != nil {
		return nil, err
	}
	f.index.remember(attr.ID.Inode, name)
	return &ioNode{ctx: ctx, fs: f, path: name, attr: attr}, nil
}

func (f *ioFS) stat(name string) (Attr, error) {
	info, err := fs.Lstat(f.src, name)
	if err != nil {
		return Attr{}, fromFSError(err)
	}
	kind, mode := SplitFileMode(info.Mode())
	attr := Attr{Type: max(kind, Regular), Mode: mode, Links: 1, Size: uint64(max(info.Size(), 0))}
	attr.ID = idOf(name, attr.Type)
	// The mode of a real file is meant, however odd.
	if onDisk := readOwner(info, &attr); !onDisk {
		attr.Mode = usableMode(attr.Type, attr.Mode)
	}
	if attr.Type == Symlink {
		if target, err := f.readLink(name); err == nil {
			attr.Size = uint64(len(target))
		}
	}
	attr.Used = attr.Size
	modified := info.ModTime().Round(0)
	if modified.IsZero() {
		modified = f.started
	}
	attr.Accessed, attr.Modified, attr.Changed = modified, modified, modified
	return attr, nil
}

func usableMode(kind Type, mode Mode) Mode {
	if mode&0o777 == 0 {
		mode |= 0o444
	}
	// Archives made on Windows give directories no search permission.
	if kind == Directory && mode&0o111 == 0 {
		mode |= mode & 0o444 >> 2
	}
	return mode
}

func (f *ioFS) readLink(name string) (string, error) {
	if links, ok := f.src.(fs.ReadLinkFS); ok {
		target, err := links.ReadLink(name)
		return target, fromFSError(err)
	}
	// An archive keeps the text of a link as its contents.
	file, err := f.src.Open(name)
	if err != nil {
		return "", fromFSError(err)
	}
	defer closeQuietly(file)
	target, err := io.ReadAll(io.LimitReader(file, maxPath+1))
	if len(target) > maxPath {
		return "", ErrNameTooLong
	}
	return string(target), fromFSError(err)
}

// closeQuietly closes a file that was only read, so that nothing can be lost.
func closeQuietly(file fs.File) { _ = file.Close() }

func fromFSError(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return ErrNotExist
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: %w", ErrAccess, err)
	}
	return err
}

func staleIfGone(err error) error {
	if errors.Is(err, ErrNotExist) {
		return ErrStale
	}
	return err
}

type ioNode struct {
	ReadOnlyNode
	ctx  context.Context // a node lasts for one operation
	fs   *ioFS
	path string
	attr Attr
}

func (n *ioNode) Attr() Attr { return n.attr }

func (n *ioNode) Stat() (Attr, error) {
	attr, err := n.fs.stat(n.path)
	if err != nil {
		return Attr{}, staleIfGone(err)
	}
	if attr.ID != n.attr.ID {
		return Attr{}, ErrStale
	}
	n.attr = attr
	return attr, nil
}

func (n *ioNode) Lookup(name string) (Node, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	if n.attr.Type != Directory {
		return nil, ErrNotDir
	}
	child, ok := childPath(n.path, name)
	if !ok {
		return nil, ErrNotExist
	}
	return n.fs.open(n.ctx, child)
}

func (n *ioNode) Parent() (Node, error) {
	if n.attr.Type != Directory {
		return nil, ErrNotDir
	}
	parent, err := n.fs.open(n.ctx, path.Dir(n.path))
	return parent, staleIfGone(err)
}

func (n *ioNode) ReadDir(yield func(DirEntry) bool) error {
	if n.attr.Type != Directory {
		return ErrNotDir
	}
	entries, err := fs.ReadDir(n.fs.src, n.path)
	if err != nil {
		return staleIfGone(fromFSError(err))
	}
	for _, entry := range entries {
		if child, ok := childPath(n.path, entry.Name()); ok && !yield(DirEntry{Name: entry.Name(), Inode: inodeOf(child)}) {
			break
		}
	}
	return nil
}

func (n *ioNode) ReadLink() (string, error) {
	if n.attr.Type != Symlink {
		return "", ErrInvalid
	}
	target, err := n.fs.readLink(n.path)
	return target, staleIfGone(err)
}

func (n *ioNode) Close() {}
