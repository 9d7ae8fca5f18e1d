package vfstest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/vfs"
)

// createIfAble returns nil if the backend makes a refusal that is open to it.
func (t *trial) createIfAble(dir vfs.Node, name string, spec vfs.Spec) vfs.Node {
	node, err := dir.Create(name, spec)
	if excused(spec.Type, err) {
		return nil
	}
	return t.keep(node, err, fmt.Sprintf("Create of %q", name))
}

func excused(kind vfs.Type, err error) bool {
	return kind > vfs.Directory && errors.Is(err, vfs.ErrUnsupported) || isDevice(kind) && errors.Is(err, vfs.ErrNotPermitted)
}

func isDevice(kind vfs.Type) bool { return kind == vfs.BlockDevice || kind == vfs.CharDevice }

// linkIfAble reports whether the backend has hard links.
func (t *trial) linkIfAble(dir vfs.Node, name string, target vfs.Node) bool {
	err := dir.Link(name, target)
	if errors.Is(err, vfs.ErrUnsupported) {
		return false
	}
	t.must(err, "Link")
	return true
}

func checkTypes(t *trial, dir vfs.Node) {
	file := t.mkfile(dir, "file")
	for kind := vfs.Regular; kind <= vfs.FIFO; kind++ {
		name := fmt.Sprint("type", kind)
		spec := specIn(dir, kind)
		spec.Mode = 0o777
		if isDevice(kind) {
			spec.Device = vfs.Device{Major: 240, Minor: 70000} // set aside for local use
		}
		if kind == vfs.Symlink {
			spec.Target = "../missing//\xff/."
		}
		node := t.createIfAble(dir, name, spec)
		if node == nil {
			continue
		}
		attr := node.Attr()
		t.expect(attr.Type == kind && attr.Device == spec.Device && (attr.Mode == spec.Mode || kind == vfs.Symlink),
			"Create of %+v gave %+v", spec, attr)
		t.expect(kind == vfs.Directory || attr.Links == 1 && attr.Size == uint64(len(spec.Target)), "a new object has %+v", attr)
		t.expect(sameAttr(t.lookup(dir, name).Attr(), attr), "Create and Lookup of %s disagree", name)
		t.refused(errorOf(dir.Create(name, spec)), "Create of a taken name", vfs.ErrExist)
		t.refused(errorOf(dir.Create(name, specIn(dir, vfs.Regular))), "Create of a file over "+name, vfs.ErrExist)
		t.must(node.Sync(), "Sync of "+name)
		if kind == vfs.Symlink {
			target, err := node.ReadLink()
			t.expect(err == nil && target == spec.Target, "ReadLink gave %q, %v, want %q", target, err, spec.Target)
		}
		if kind != vfs.Regular {
			t.refused(node.WriteAt([]byte("x"), 0), "WriteAt of "+name, dataError(kind))
			t.refused(node.SetAttr(vfs.Changes{Size: new(uint64(0))}), "SetAttr of a size on "+name, dataError(kind))
		}
		if kind != vfs.Directory {
			t.checkNotDir(dir, node, file)
			if t.linkIfAble(dir, name+"-link", node) {
				t.expect(t.lookup(dir, name+"-link").Attr().ID == attr.ID, "Link to %s made another object", name)
			}
		}
	}
	if link := t.createIfAble(dir, "to-dir", specIn(dir, vfs.Symlink)); link != nil {
		t.checkNotDir(dir, link, file)
	}
	for _, target := range []string{"", "a\x00b"} {
		spec := specIn(dir, vfs.Symlink)
		spec.Target = target
		t.expect(errorOf(dir.Create("bad", spec)) != nil, "Create made a link to %q", target)
	}
	t.must(dir.Sync(), "Sync of a directory")
	t.checkTree(t.lookup(t.parent(dir), "types"))
}

// checkNotDir uses node as a directory. dir holds file under the name "file".
func (t *trial) checkNotDir(dir, node, file vfs.Node) {
	refused := func(err error, what string) { t.refused(err, what+" what is not a directory", vfs.ErrNotDir) }
	refused(errorOf(node.Create("x", specIn(dir, vfs.Regular))), "Create in")
	t.refused(node.Link("x", file), "Link in what is not a directory", vfs.ErrNotDir, vfs.ErrUnsupported)
	refused(node.Remove("x"), "Remove in")
	refused(node.RemoveDir("x"), "RemoveDir in")
	refused(node.Rename("x", dir, "y"), "Rename from")
	refused(dir.Rename("file", node, "y"), "Rename into")
}

func checkNames(t *trial, top vfs.Node) {
	// One level down, so that a backend that accepts ".." harms nothing.
	dir := t.mkdir(top, "dir")
	file := t.mkfile(dir, "file")
	for _, name := range badNames {
		refused := func(err error, what string) {
			t.refused(err, fmt.Sprintf("%s %.20q", what, name), vfs.CheckName(name))
		}
		refused(errorOf(dir.Create(name, specIn(dir, vfs.Regular))), "Create of")
		if err := dir.Link(name, file); !errors.Is(err, vfs.ErrUnsupported) {
			refused(err, "Link as")
		}
		refused(dir.Remove(name), "Remove of")
		refused(dir.RemoveDir(name), "RemoveDir of")
		refused(dir.Rename(name, dir, "other"), "Rename of")
		refused(dir.Rename("file", dir, name), "Rename to")
	}
	want := []string{"file", "FILE", "...", " ", "-", "a\\b", "a\nb", "\xff\xfe", "\u00e9", "e\u0301", strings.Repeat("n", vfs.MaxName)}
	for _, name := range want[1:] {
		t.mkfile(dir, name)
	}
	slices.Sort(want)
	got, err := sortedNames(dir)
	t.expect(err == nil && slices.Equal(got, want), "ReadDir gave %q, %v, want %q", got, err, want)
	t.checkTree(t.lookup(top, "dir"))
}

func checkData(t *trial, dir vfs.Node) {
	file := t.mkfile(dir, "file")
	id := file.Attr().ID
	t.refused(file.WriteAt([]byte("x"), -1), "WriteAt at a negative offset", vfs.ErrInvalid)
	t.must(file.WriteAt(nil, 100), "WriteAt of nothing")
	t.expect(t.stat(file).Size == 0, "WriteAt of nothing grew the file")

	for i, purpose := range purposes {
		node, data := t.openFor(id, purpose), []byte{byte(i + 1)}
		t.must(node.WriteAt(data, int64(i)), "WriteAt")
		t.expect(node.Attr().Size == uint64(i), "Attr changed with no Stat")
		t.expect(bytes.Equal(t.read(node, int64(i), 9), data), "a write is not visible to its own node")
		t.expect(bytes.Equal(t.read(file, int64(i), 9), data), "a write is not visible to another node")
		t.expect(t.stat(file).Size == uint64(i+1), "Stat does not show another node's write")
		t.must(node.Sync(), "Sync")
	}

	want := make([]byte, maxRead+3)
	for i := range want {
		want[i] = byte(i % 251)
	}
	buf := slices.Clone(want)
	t.must(file.WriteAt(buf, 0), "a large WriteAt")
	clear(buf)
	t.expect(bytes.Equal(t.read(file, 0, len(want)+1), want), "a large write reads back wrong, or its buffer was kept")

	const far = 5 << 30
	t.must(file.WriteAt([]byte("end"), far), "WriteAt past 4 GiB")
	t.expect(t.stat(file).Size == far+3, "size is %d after a write past 4 GiB", file.Attr().Size)
	t.expect(string(t.read(file, far-2, 9)) == "\x00\x00end", "a gap does not read as zeros, or the data after it is wrong")
	t.expect(string(t.read(file, far%(1<<32), 3)) == "\x00\x00\x00", "a gap does not read as zeros, or offsets wrap at 4 GiB")
	t.must(file.SetAttr(vfs.Changes{Size: new(uint64(2))}), "SetAttr of a smaller size")
	t.must(file.SetAttr(vfs.Changes{Size: new(uint64(4))}), "SetAttr of a larger size")
	t.expect(string(t.read(file, 0, 9)) == "\x00\x01\x00\x00", "shrinking and growing a file left the wrong bytes")
}

func checkIdentity(t *trial, dir vfs.Node) {
	outer := t.mkdir(dir, "outer")
	inner := t.mkdir(outer, "inner")
	file := t.mkfile(inner, "file")
	id := file.Attr().ID
	t.expectStale(vfs.ID{Inode: id.Inode, Generation: id.Generation + 1}, "a file with another generation")
	t.refused(outer.Rename("inner", inner, "self"), "Rename of a directory into itself", vfs.ErrInvalid)
	t.refused(dir.Rename("outer", inner, "loop"), "Rename of a directory beneath itself", vfs.ErrInvalid)
	t.must(dir.Rename("outer", dir, "moved"), "Rename")
	t.expect(t.open(id).Attr().ID == id, "an ID changed when a directory above it moved")

	if t.linkIfAble(dir, "second", file) {
		t.expect(t.stat(file).Links == 2, "%d links after Link, want 2", file.Attr().Links)
		t.must(inner.Rename("file", dir, "second"), "Rename onto another link of the same file")
		t.expect(t.lookup(inner, "file").Attr().Links == 2, "Rename onto another link of the same file removed one")
		t.must(dir.Remove("second"), "Remove")
		t.must(t.open(id).Sync(), "Sync after the newest link is gone")
		t.must(dir.Link("second", file), "Link")
		t.must(inner.Remove("file"), "Remove")
		t.expect(t.open(id).Attr().Links == 1, "the wrong link count after Remove")
	} else {
		t.must(inner.Rename("file", dir, "second"), "Rename")
	}
	t.must(dir.Remove("second"), "Remove")
	t.expectStale(id, "a removed file that is still open")

	// With no node left open, a real file system reuses the inode at once.
	used := map[vfs.ID]bool{id: true}
	for range 20 {
		t.scope(func() {
			previous := id
			id = t.mkfile(dir, "again").Attr().ID
			t.expect(!used[id], "the ID %v was reused", id)
			used[id] = true
			t.expectStale(previous, "a removed file whose name was reused")
			t.must(dir.Remove("again"), "Remove")
		})
	}
}

// fillDirectory makes count files, and returns their inodes.
func (t *trial) fillDirectory(dir vfs.Node, count int) map[string]uint64 {
	inodes := map[string]uint64{}
	for i := range count {
		// Long names make the listing span several of a backend's buffers.
		name := fmt.Sprintf("%0200d", i)
		t.scope(func() { inodes[name] = t.mkfile(dir, name).Attr().ID.Inode })
	}
	return inodes
}

func (t *trial) expectListed(got, want map[string]uint64) {
	for name, inode := range want {
		t.expect(got[name] == inode, "ReadDir gave inode %d for %q, want %d", got[name], strings.TrimLeft(name, "0"), inode)
	}
}

func checkListing(t *trial, dir vfs.Node) {
	t.expect(len(t.checkDirectory(dir)) == 0, "a new directory has entries")
	want := t.fillDirectory(dir, 400)
	got := t.checkDirectory(dir)
	t.expect(len(got) == len(want), "ReadDir gave %d entries, want %d", len(got), len(want))
	t.expectListed(got, want)
}
