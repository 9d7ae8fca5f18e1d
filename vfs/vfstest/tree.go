package vfstest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxObjects = 10_000
	maxRead    = 1 << 20
	absentName = "vfstest-absent"
)

var purposes = []vfs.Purpose{vfs.ForMetadata, vfs.ForReading, vfs.ForWriting}

func checkRoot(t *trial) {
	id, traits := t.fs.Root(), t.fs.Traits()
	root := t.open(id)
	t.expect(root.Attr().ID == id && root.Attr().Type == vfs.Directory, "the root %v has attributes %+v", id, root.Attr())
	t.expect(t.parent(root).Attr().ID == id, "the root is not its own parent")
	t.expectStale(vfs.ID{}, "the zero ID")
	t.expectStale(vfs.ID{Inode: id.Inode, Generation: id.Generation + 1}, "the root with another generation")
	u, err := t.fs.Usage(t.ctx)
	t.must(err, "Usage")
	t.expect(u.AvailableBytes <= u.FreeBytes && u.FreeBytes <= u.TotalBytes && u.FreeFiles <= u.TotalFiles,
		"Usage has a part larger than its whole: %+v", u)
	t.expect(t.fs.Root() == id && t.fs.Traits() == traits, "Root or Traits changed")
}

// checkTree checks, without changing anything, that all ways of looking at a tree agree.
func (t *trial) checkTree(top vfs.Node) {
	seen := map[uint64]vfs.ID{}
	budget := maxObjects
	defer func(name string) { t.name = name }(t.name)
	base := t.name

	var visit func(node vfs.Node, name string, depth int)
	visit = func(node vfs.Node, name string, depth int) {
		t.name = fmt.Sprintf("%s: %q", base, name)
		attr := node.Attr()
		if earlier, ok := seen[attr.ID.Inode]; ok {
			t.expect(earlier == attr.ID && attr.Type != vfs.Directory && attr.Links > 1, "inode %d is not unique", attr.ID.Inode)
			return
		}
		seen[attr.ID.Inode] = attr.ID
		t.checkObject(node)
		if attr.Type != vfs.Directory || depth == maxDepth || denied(node) {
			return
		}
		inodes := t.checkDirectory(node)
		for _, entry := range slices.Sorted(maps.Keys(inodes)) {
			if budget--; budget < 0 {
				return
			}
			t.scope(func() {
				child := t.lookup(node, entry)
				got := child.Attr()
				t.expect(got.ID.Inode == inodes[entry], "ReadDir gave inode %d for %q, and Lookup %d", inodes[entry], entry, got.ID.Inode)
				if got.Type == vfs.Directory && !denied(child) {
					t.expect(t.parent(child).Attr().ID == attr.ID, "%q has the wrong Parent", entry)
				}
				visit(child, path.Join(name, entry), depth+1)
			})
		}
	}
	visit(top, ".", 0)
}

// denied reports whether the host keeps the backend itself out of an object.
func denied(node vfs.Node) bool {
	_, err := node.ReadAt(make([]byte, 1), 0)
	if node.Attr().Type == vfs.Directory {
		err = errors.Join(node.ReadDir(func(vfs.DirEntry) bool { return false }), errorOf(node.Lookup(absentName)))
	}
	return errors.Is(err, vfs.ErrAccess)
}

func (t *trial) checkObject(node vfs.Node) {
	attr := node.Attr()
	t.expect(attr.ID.Inode != 0 && attr.Links > 0 && attr.Mode&^vfs.ModeMask == 0 && attr.Type >= vfs.Regular && attr.Type <= vfs.FIFO,
		"impossible attributes %+v", attr)
	t.expect(sameAttr(t.stat(node), attr), "Stat gave %+v, and Lookup %+v", node.Attr(), attr)
	for _, purpose := range purposes {
		opened := t.openFor(attr.ID, purpose).Attr()
		t.expect(sameAttr(opened, attr), "Open gave %+v, and Lookup %+v", opened, attr)
	}

	target, err := node.ReadLink()
	if attr.Type == vfs.Symlink {
		t.must(err, "ReadLink")
		t.expect(uint64(len(target)) == attr.Size, "the link to %q has size %d", target, attr.Size)
	} else {
		t.refused(err, "ReadLink of what is not a link", vfs.ErrInvalid)
	}

	if attr.Type != vfs.Regular {
		_, err := node.ReadAt(make([]byte, 1), 0)
		t.refused(err, "ReadAt of what is not a file", dataError(attr.Type))
	} else if !denied(node) {
		t.checkContents(node)
	}
	if attr.Type != vfs.Directory {
		t.refused(errorOf(node.Lookup("x")), "Lookup in what is not a directory", vfs.ErrNotDir)
		t.refused(errorOf(node.Parent()), "Parent of what is not a directory", vfs.ErrNotDir)
		t.refused(node.ReadDir(func(vfs.DirEntry) bool { return true }), "ReadDir of what is not a directory", vfs.ErrNotDir)
	}
	if t.fs.Traits().ReadOnly {
		t.checkReadOnly(node)
	}
}

// dataError is the error for using the data of what is not a regular file.
func dataError(kind vfs.Type) error {
	if kind == vfs.Directory {
		return vfs.ErrIsDir
	}
	return vfs.ErrInvalid
}

func (t *trial) checkContents(file vfs.Node) {
	id, size := file.Attr().ID, int64(file.Attr().Size)
	head := t.read(file, 0, int(min(size+1, maxRead)))
	t.expect(int64(len(head)) == min(size, maxRead), "ReadAt gave %d bytes of a file of %d", len(head), size)
	t.expect(len(t.read(file, max(size-1, 0), 9)) == int(min(size, 1)), "ReadAt across the end gave the wrong count")
	t.expect(len(t.read(file, size, 9))+len(t.read(file, size+99, 9)) == 0, "ReadAt gave bytes past the end")
	_, err := file.ReadAt(make([]byte, 1), -1)
	t.refused(err, "ReadAt at a negative offset", vfs.ErrInvalid)

	t.parallel(len(purposes), func(t *trial, i int) {
		other := t.openFor(id, purposes[i])
		for _, from := range []int{len(head) / 2, len(head) / 7, 0} {
			want := head[from:min(from+5000, len(head))]
			t.expect(bytes.Equal(t.read(other, int64(from), len(want)), want), "ReadAt at %d disagrees with one from the start", from)
		}
	})
}

var badNames = []string{"", ".", "..", "a/b", "/", "../x", "a\x00b", strings.Repeat("n", vfs.MaxName+1)}

func (t *trial) checkDirectory(dir vfs.Node) map[string]uint64 {
	inodes := t.list(dir)
	t.expect(maps.Equal(inodes, t.list(dir)), "a second ReadDir of one node differs")
	calls := 0
	t.must(dir.ReadDir(func(vfs.DirEntry) bool { calls++; return false }), "ReadDir that is stopped")
	t.expect(calls == min(len(inodes), 1), "ReadDir made %d calls when told to stop", calls)
	for _, name := range []string{absentName, absentName + "\xff"} {
		if _, ok := inodes[name]; !ok {
			t.refused(errorOf(dir.Lookup(name)), "Lookup of a missing name", vfs.ErrNotExist)
		}
	}
	for _, name := range badNames {
		t.refused(errorOf(dir.Lookup(name)), fmt.Sprintf("Lookup of %.20q", name), vfs.CheckName(name))
	}
	return inodes
}

// checkReadOnly asks for changes that would do no harm if the backend wrongly made them.
func (t *trial) checkReadOnly(node vfs.Node) {
	attr := node.Attr()
	refused := func(err error, what string) { t.refused(err, what+" on a read-only backend", vfs.ErrReadOnly) }
	refused(node.SetAttr(vfs.Changes{Mode: &attr.Mode}), "SetAttr")
	switch attr.Type {
	case vfs.Regular:
		if !denied(node) {
			refused(node.WriteAt(t.read(node, 0, 1), 0), "WriteAt")
		}
		refused(t.open(t.fs.Root()).Link(absentName, node), "Link")
	case vfs.Directory:
		refused(errorOf(node.Create(absentName, specIn(node, vfs.Regular))), "Create")
		refused(node.Rename(absentName, node, absentName), "Rename")
		refused(node.Remove(absentName), "Remove")
		refused(node.RemoveDir(absentName), "RemoveDir")
	}
}
