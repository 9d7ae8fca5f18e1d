package vfstest

import (
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// past is a time that even a coarse file system can store.
var past = time.Unix(500_000_000, 0)

func (t *trial) set(node vfs.Node, changes vfs.Changes) vfs.Attr {
	t.must(node.SetAttr(changes), "SetAttr")
	attr := t.stat(node)
	t.expect(sameAttr(attr, t.open(attr.ID).Attr()), "SetAttr is not visible to another node")
	return attr
}

func checkAttributes(t *trial, dir vfs.Node) {
	file := t.mkfile(dir, "file")
	for _, mode := range []vfs.Mode{0, 0o7777, 0o4711, 0o640} {
		got := t.set(file, vfs.Changes{Mode: &mode}).Mode
		t.expect(got == mode, "SetAttr of mode %#o gave %#o", mode, got)
	}
	before := file.Attr()
	after := t.set(file, vfs.Changes{})
	before.Changed = after.Changed
	t.expect(sameAttr(before, after), "SetAttr of nothing changed %+v to %+v", before, after)

	accessed, modified := &vfs.NewTime{Time: past}, &vfs.NewTime{Time: past.Add(time.Hour)}
	t.set(file, vfs.Changes{Accessed: accessed})
	after = t.set(file, vfs.Changes{Modified: modified})
	t.expect(after.Accessed.Equal(past) && after.Modified.Equal(modified.Time), "SetAttr of each time gave %+v", after)
	after = t.set(file, vfs.Changes{Accessed: &vfs.NewTime{Time: past, Now: true}})
	t.expect(!after.Accessed.Equal(past) && after.Modified.Equal(modified.Time), "SetAttr of the present access time gave %+v", after)

	// A new size moves the time, and a new owner clears set-uid, unless those come last.
	all := vfs.Changes{Mode: new(vfs.Mode(0o6755)), Size: new(uint64(10)), Accessed: accessed, Modified: modified}
	uid, gid := before.UID, before.GID
	if !t.fs.Traits().FixedOwner {
		uid, gid = 1234, 5678
		all.UID, all.GID = &uid, &gid
	}
	after = t.set(file, all)
	t.expect(after.Mode == 0o6755 && after.Size == 10 && after.UID == uid && after.GID == gid &&
		after.Accessed.Equal(past) && after.Modified.Equal(modified.Time), "SetAttr of everything gave %+v", after)

	checkOwners(t, dir)

	spec := specIn(dir, vfs.Symlink)
	spec.Target = "file"
	if link := t.createIfAble(dir, "link", spec); link != nil {
		mode := link.Attr().Mode
		got := t.set(link, vfs.Changes{Mode: new(vfs.Mode(0o600)), Modified: accessed})
		t.expect(got.Mode == mode && got.Modified.Equal(past), "SetAttr of a link's mode and time gave %+v", got)
		t.expect(sameAttr(t.stat(file), after), "SetAttr followed a symbolic link")
	}
}

func checkOwners(t *trial, dir vfs.Node) {
	fixed := t.fs.Traits().FixedOwner
	for name, kind := range map[string]vfs.Type{"owned-file": vfs.Regular, "owned-dir": vfs.Directory} {
		node := t.create(dir, name, vfs.Spec{Type: kind, Mode: 0o5750, UID: 4321, GID: 8765})
		got, uid, gid := node.Attr(), uint32(4321), uint32(8765)
		if fixed {
			uid, gid = dir.Attr().UID, dir.Attr().GID
		}
		t.expect(got.UID == uid && got.GID == gid, "Create gave owner %d:%d, want %d:%d", got.UID, got.GID, uid, gid)
		t.expect(got.Mode == 0o5750, "Create with mode 05750 gave %#o", got.Mode)

		err := node.SetAttr(vfs.Changes{UID: new(uid + 1)})
		if !fixed || !errors.Is(err, vfs.ErrNotPermitted) && !errors.Is(err, vfs.ErrUnsupported) {
			t.must(err, "SetAttr of the owner")
			uid++
		}
		got = t.stat(node)
		t.expect(got.UID == uid && got.GID == gid, "SetAttr gave owner %d:%d, want %d:%d", got.UID, got.GID, uid, gid)
	}
}

// timeCases say which change must move which time. Each has a directory with
// the file "file" and the directories "sub" and "to", and watches one of the
// four. The change time must always move.
var timeCases = []struct {
	name, watch string
	modifies    bool
	change      func(dir, file, to vfs.Node) error
}{
	{"WriteAt", "file", true, func(_, file, _ vfs.Node) error { return file.WriteAt([]byte("x"), 0) }},
	{"SetAttr of a size", "file", true, func(_, file, _ vfs.Node) error { return file.SetAttr(vfs.Changes{Size: new(uint64(1))}) }},
	{"SetAttr of the present time", "file", true, func(_, file, _ vfs.Node) error {
		return file.SetAttr(vfs.Changes{Modified: &vfs.NewTime{Time: past, Now: true}})
	}},
	{"SetAttr of a mode", "file", false, func(_, file, _ vfs.Node) error { return file.SetAttr(vfs.Changes{Mode: new(vfs.Mode(0o600))}) }},
	{"Link to a file", "file", false, func(dir, file, _ vfs.Node) error { return dir.Link("new", file) }},
	{"Link in a directory", ".", true, func(dir, file, _ vfs.Node) error { return dir.Link("new", file) }},
	{"Create", ".", true, func(dir, _, _ vfs.Node) error { return errorOf(dir.Create("new", specIn(dir, vfs.Regular))) }},
	{"Remove", ".", true, func(dir, _, _ vfs.Node) error { return dir.Remove("file") }},
	{"RemoveDir", ".", true, func(dir, _, _ vfs.Node) error { return dir.RemoveDir("sub") }},
	{"Rename from a directory", ".", true, func(dir, _, to vfs.Node) error { return dir.Rename("file", to, "new") }},
	{"Rename into a directory", "to", true, func(dir, _, to vfs.Node) error { return dir.Rename("file", to, "new") }},
}

func checkTimes(t *trial, top vfs.Node) {
	// All cases are set up first, so that they share one wait for the clock.
	nodes := make([]map[string]vfs.Node, len(timeCases))
	var latest time.Time
	for i, c := range timeCases {
		dir := t.mkdir(top, c.name)
		t.mkdir(dir, "sub")
		nodes[i] = map[string]vfs.Node{".": dir, "file": t.mkfile(dir, "file"), "to": t.mkdir(dir, "to")}
		latest = t.set(nodes[i][c.watch], vfs.Changes{Modified: &vfs.NewTime{Time: past}}).Changed
	}
	t.awaitClock(t.mkfile(top, "clock"), latest)
	for i, c := range timeCases {
		watched := nodes[i][c.watch]
		before := t.stat(watched)
		err := c.change(nodes[i]["."], nodes[i]["file"], nodes[i]["to"])
		if errors.Is(err, vfs.ErrUnsupported) {
			continue // no hard links; other checks insist on the rest
		}
		t.must(err, c.name)
		after := t.stat(watched)
		t.expect(after.Changed.After(before.Changed), "%s did not move the change time", c.name)
		t.expect(after.Modified.Equal(past) != c.modifies, "%s left the modification time at %v, from %v", c.name, after.Modified, past)
	}
}

// awaitClock returns once the backend's clock, which may tick only every two seconds, has passed a time.
func (t *trial) awaitClock(probe vfs.Node, passed time.Time) {
	for wait := time.Millisecond; wait < 3*time.Second; wait *= 2 {
		time.Sleep(wait)
		t.must(t.ctx.Err(), "waiting for the clock")
		if t.set(probe, vfs.Changes{Modified: &vfs.NewTime{Now: true}}).Changed.After(passed) {
			return
		}
	}
	t.must(errors.New("the change time stands still"), "SetAttr")
}
