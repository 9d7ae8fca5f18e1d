package ivy

import (
	"slices"

	"github.com/spritely-nfs/spritely/vfs"
)

// apply adds a record to the tree, and returns how to take it out again. It never
// fails: where a concurrent update is in the way, one of the two becomes a conflict.
// The outcome depends on nothing but the tree and the record.
func (t *tree) apply(r *record) (undo []func()) {
	switch r.action {
	case actCreate:
		t.applyCreate(r)
	case actLink:
		t.applyLink(r)
	case actRemove:
		t.applyRemove(r)
	case actRename:
		t.applyRename(r)
	case actSetAttr:
		t.applySetAttr(r)
	case actWrite:
		t.applyWrite(r)
	}
	undo, t.undo = t.undo, nil
	return undo
}

func (t *tree) addInode(number uint64, spec vfs.Spec, home place, r *record) *inode {
	in := &inode{inodeAttr: inodeAttr{
		Spec: spec, size: uint64(len(spec.Target)), home: home, creator: r.stamp,
		accessed: r.time, modified: r.time, latest: r.time,
	}}
	switch spec.Type {
	case vfs.Directory:
		in.entries, in.links = make(map[string]uint64), 1
	case vfs.Regular:
		in.chunks = make(map[uint64][]extent)
	}
	set(t, t.inodes, number, in)
	return in
}

func (t *tree) isFree(p place) bool { return t.directory(p.dir) != nil && t.at(p) == 0 }

// attach gives an inode a name that is free.
func (t *tree) attach(p place, number uint64, r *record) {
	dir, in := t.edit(t.inodes[p.dir], r), t.edit(t.inodes[number], r)
	set(t, dir.entries, p.name, number)
	dir.modified, in.home = r.time, p
	if in.links++; in.Type == vfs.Directory {
		dir.links++
	}
}

// detach takes a name away, and leaves its inode even if that was its last.
func (t *tree) detach(p place, r *record) *inode {
	dir, in := t.edit(t.inodes[p.dir], r), t.edit(t.inodes[t.at(p)], r)
	unset(t, dir.entries, p.name)
	dir.modified = r.time
	if in.links--; in.Type == vfs.Directory {
		dir.links--
	}
	return in
}

// unlink takes a name away, and with the last one the inode, unless it has data that
// the record's author never saw.
func (t *tree) unlink(p place, r *record) {
	number := t.at(p)
	in := t.detach(p, r)
	if in.Type != vfs.Directory && in.links > 0 {
		return
	}
	for _, chunk := range in.chunksInOrder() {
		for _, x := range in.chunks[chunk] {
			if r.isConcurrent(x.by) {
				t.keepObject(RemovedWhileWritten, p, number, x.by.author, r)
				return
			}
		}
	}
	unset(t, t.inodes, number)
}

func (t *tree) applyCreate(r *record) {
	if t.inodes[r.inode] != nil {
		return // only a faulty participant repeats a random number
	}
	t.addInode(r.inode, r.spec, r.at, r)
	t.name(r)
}

func (t *tree) applyLink(r *record) {
	if in := t.inodes[r.inode]; in == nil || in.Type == vfs.Directory {
		t.noteRefused(r.at, r)
	} else if t.at(r.at) != r.inode {
		t.name(r)
	}
}

// name gives the record's inode its name. If that has been taken, the inode lives
// on in a conflict, where its author's later writes still reach it.
func (t *tree) name(r *record) {
	if t.isFree(r.at) {
		t.attach(r.at, r.inode, r)
	} else {
		t.keepObject(NameTaken, r.at, r.inode, r.author, r)
	}
}

func (t *tree) applyRemove(r *record) {
	switch {
	case t.at(r.at) != r.inode: // it has been removed or moved already
	case len(t.inodes[r.inode].entries) > 0:
		t.noteRefused(r.at, r)
	default:
		t.unlink(r.at, r)
	}
}

func (t *tree) applyRename(r *record) {
	target := t.at(r.to)
	switch {
	case target == r.inode:
		return
	case t.at(r.at) != r.inode, t.directory(r.to.dir) == nil, t.isWithin(r.to.dir, r.inode),
		target != 0 && len(t.inodes[target].entries) > 0:
		t.noteRefused(r.at, r)
		return
	case target == 0:
	case target == r.replaced:
		t.unlink(r.to, r)
	default:
		t.keepObject(NameTaken, r.to, target, t.detach(r.to, r).creator.author, r)
	}
	t.detach(r.at, r)
	t.attach(r.to, r.inode, r)
}

func (t *tree) applySetAttr(r *record) {
	in, changes := t.inodes[r.inode], &r.changes
	if in == nil {
		return
	}
	t.edit(in, r)
	if changes.Size != nil && in.Type == vfs.Regular {
		t.keepConcurrent(in, t.truncate(in, *changes.Size), r)
		in.modified = r.time
	}
	if changes.UID != nil {
		in.UID = *changes.UID
	}
	if changes.GID != nil {
		in.GID = *changes.GID
	}
	if changes.Mode != nil && in.Type != vfs.Symlink {
		in.Mode = *changes.Mode
	}
	if changes.Accessed != nil {
		in.accessed = changes.Accessed.Time
	}
	if changes.Modified != nil {
		in.modified = changes.Modified.Time
	}
}

func (t *tree) applyWrite(r *record) {
	extents := slices.Clone(r.extents)
	for i := range extents {
		extents[i].by = r.stamp
	}
	in := t.inodes[r.inode]
	if in == nil || in.Type != vfs.Regular {
		t.keepData(RemovedWhileWritten, r.at, extents, r)
		return
	}
	t.edit(in, r).modified = r.time
	t.keepConcurrent(in, t.write(in, extents), r)
}
