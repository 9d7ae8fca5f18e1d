package cache

import (
	"context"
	"errors"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// edit is a change of ours to one name in a directory. The name is out of the cache
// from before the call is sent, because others may see the change before we hear of it.
type edit struct {
	dir        *node
	text       string
	floor      uint64
	overlapped bool // another edit was under way, or for some other reason the outcome is unknown
}

func (c *Cache) beginEdit(dir *node, text string) edit {
	e := edit{dir: dir, text: text, floor: dir.changes.Floor(), overlapped: dir.changes.UnderWay() > 0}
	c.unsetName(dir, text)
	dir.changes.Begin()
	return e
}

// endEdit takes in the outcome. An edit of two names gives the second in more.
func (c *Cache) endEdit(e edit, info remote.Info, t ticket, err error, result name, more map[string]name) {
	dir := e.dir
	alone := !e.overlapped && dir.changes.UnderWay() == 1 && dir.changes.Floor() == e.floor
	if err == nil {
		c.adopt(dir, info, t)
	}
	if err == nil && alone {
		c.setName(dir, e.text, result)
		for text, what := range more {
			c.setName(dir, text, what)
		}
	} else {
		c.unsetName(dir, e.text)
		if dir.complete = false; c.coherent != nil {
			dir.changes.Outdate() // a resent call can fail for its own success
		}
	}
	c.endChange(dir, err)
}

// touching brackets a call that changes an object's links, and so its attributes.
func (c *Cache) touching(n *node) (end func(error)) {
	if n == nil {
		return func(error) {}
	}
	n.changes.Outdate()
	n.changes.Begin()
	return func(err error) {
		n.changes.Outdate()
		c.endChange(n, err)
	}
}

// Create makes an object, and fails with vfs.ErrExist if the name is taken.
// A new symbolic link's entry may lack its handle.
func (c *Cache) Create(ctx context.Context, dir remote.Handle, text string, spec vfs.Spec) (entry Entry, err error) {
	err = c.with(dir, func(n *node) error {
		if err := vfs.CheckName(text); err != nil {
			return err
		}
		if !c.traits.GuardedCreate && spec.Type != vfs.Directory && spec.Type != vfs.Symlink {
			if err := c.ensureAbsent(ctx, n, text); err != nil {
				return err
			}
		}
		var made remote.Entry
		var info remote.Info
		e, mark := c.beginEdit(n, text), c.newMark()
		t := c.ask(func() { made, info, err = c.createOnce(ctx, dir, text, spec, mark) })
		c.endEdit(e, info, t, err, nameOf(made), nil)
		if err != nil {
			return err
		}
		made.Name = text
		c.noteOwnChange(made.Info, t)
		entry = c.learn(made, t)
		if child := c.nodes[made.Handle]; child != nil && spec.Type == vfs.Directory && child.checked == t.sequence && made.Grant == nil { // or else it was found later
			child.complete = true
		}
		return nil
	})
	return entry, err
}

// ensureAbsent narrows the race that a protocol without exclusive creation leaves.
func (c *Cache) ensureAbsent(ctx context.Context, dir *node, text string) error {
	_, err := c.lookup(ctx, dir, text, true)
	switch {
	case err == nil:
		return vfs.ErrExist
	case errors.Is(err, vfs.ErrNotExist):
		return nil
	}
	return err
}

// refEntry returns the node under a name, which the caller must unref.
func (c *Cache) refEntry(ctx context.Context, dir *node, text string) (*node, name, error) {
	what, cached := dir.names[text]
	entry, err := c.lookup(ctx, dir, text, cached && !what.exists) // it may be newer than our cache
	if err != nil {
		return nil, name{}, err
	}
	return c.ref(entry.Handle), name{true, entry.FileID, entry.Handle}, nil
}

// Remove deletes an entry, which has to be a directory exactly if isDir.
// A file that is open here lives on under a hidden name until it is closed.
func (c *Cache) Remove(ctx context.Context, dir remote.Handle, text string, isDir bool) error {
	return c.with(dir, func(d *node) error {
		n, what, err := c.refEntry(ctx, d, text)
		if err != nil {
			return err
		}
		defer c.unref(n)
		if err := c.settle(ctx, n); err != nil {
			return err
		}
		if isDir || !n.mustOutliveName() {
			defer n.beginUnlink()()
			return c.remove(ctx, d, text, n, isDir)
		}
		hidden := c.newHiddenName(ctx, d)
		if err := c.rename(ctx, d, text, d, hidden.text, what, n, nil); err != nil {
			return err
		}
		return c.hide(ctx, n, hidden)
	})
}

func (c *Cache) remove(ctx context.Context, dir *node, text string, n *node, isDir bool) error {
	last, err := c.prepareUnlink(ctx, n)
	if err != nil {
		return err
	}
	var info remote.Info
	e, touched := c.beginEdit(dir, text), c.touching(n)
	t := c.ask(func() { info, err = c.removeOnce(ctx, dir.handle, text, isDir) })
	c.endEdit(e, info, t, err, name{}, nil)
	touched(err)
	if err == nil && last {
		c.unlinked(n)
	}
	return err
}

// prepareUnlink reports whether n is about to lose its last name. If it seems to have
// others, delayed writes go first: the count errs upwards, so the handle may not last.
func (c *Cache) prepareUnlink(ctx context.Context, n *node) (last bool, err error) {
	if err := c.settle(ctx, n); err != nil {
		return false, err
	}
	if last = n.hasOneName(); !last && c.coherent != nil {
		err = c.flush(ctx, n)
	}
	return last, err
}

func (n *node) hasOneName() bool {
	return n.kind == vfs.Directory || n.attr != nil && n.attr.Links <= 1
}

// unlinked follows the loss of the last name, with which goes the need to save anything.
func (c *Cache) unlinked(n *node) {
	if !n.hasOneName() { // it was given another meanwhile
		return
	}
	n.nameless = true
	c.unlistFailure(n)
	if n.flushing == nil && (c.coherent == nil || c.leased(n)) { // or else its count of links may be out of date
		c.discardUnsaved(n)
	}
}

// Rename moves an entry, replacing any other.
func (c *Cache) Rename(ctx context.Context, fromDir remote.Handle, fromText string, toDir remote.Handle, toText string) error {
	return c.with(fromDir, func(from *node) error {
		to := c.ref(toDir)
		defer c.unref(to)
		moved, what, err := c.refEntry(ctx, from, fromText)
		if err != nil {
			return err
		}
		defer c.unref(moved)
		// Programs write a file and rename it into place so that a crash leaves one whole.
		if err := c.flush(ctx, moved); err != nil {
			return err
		}
		if c.failed.isUntold(moved) && c.coherent != nil { // closing it could not tell
			return c.failed.tell(moved)
		}
		old, err := c.lookup(ctx, to, toText, false)
		if err == nil && old.Handle == moved.handle { // then no file is kept from being replaced, so the cache's word is not enough
			old, err = c.lookup(ctx, to, toText, true)
		}
		if errors.Is(err, vfs.ErrNotExist) {
			return c.rename(ctx, from, fromText, to, toText, what, moved, nil)
		}
		if err != nil {
			return err
		}
		replaced := c.ref(old.Handle)
		defer c.unref(replaced)
		if replaced == moved { // two links to one file, or someone has just made this very rename
			return c.rename(ctx, from, fromText, to, toText, what, moved, replaced)
		}
		last, err := c.prepareUnlink(ctx, replaced)
		if err != nil {
			return err
		}
		defer replaced.beginUnlink()()
		// A link, not a rename, so that the name never goes missing.
		hidden := c.newHiddenName(ctx, to)
		keep := replaced.mustOutliveName() && c.link(ctx, replaced, to, hidden.text) == nil
		err = c.rename(ctx, from, fromText, to, toText, what, moved, replaced)
		switch {
		case keep && err == nil:
			return c.hide(ctx, replaced, hidden)
		case keep:
			return errors.Join(err, c.removeExtraName(ctx, hidden, replaced))
		case err == nil && last:
			c.unlinked(replaced)
		}
		return err
	})
}

func (c *Cache) rename(ctx context.Context, from *node, fromText string, to *node, toText string, what name, moved, replaced *node) (err error) {
	var fromInfo, toInfo remote.Info
	known, floor := c.trusted(from) && from.names[fromText].handle == what.handle, from.changes.Floor()
	target, source := c.beginEdit(to, toText), edit{}
	if from == to {
		c.unsetName(from, fromText)
	} else {
		source = c.beginEdit(from, fromText)
	}
	if moved == replaced { // both names may stay
		target.overlapped, source.overlapped = true, true
	}
	touchedMoved, touchedReplaced := c.touching(moved), c.touching(replaced)
	t := c.ask(func() {
		fromInfo, toInfo, err = c.renameOnce(ctx, from.handle, fromText, to.handle, toText, moved.handle)
	})
	if c.coherent != nil && (!known || !c.leased(from) || from.changes.Floor() != floor) {
		target.overlapped = true // someone may have put another file under the old name first
	}
	if from == to {
		c.unsetName(from, fromText)
		c.endEdit(target, toInfo, t, err, what, map[string]name{fromText: {}})
	} else {
		c.endEdit(target, toInfo, t, err, what, nil)
		c.endEdit(source, fromInfo, t, err, name{}, nil)
	}
	touchedMoved(err)
	touchedReplaced(err)
	return err
}

// Link gives a file another name.
func (c *Cache) Link(ctx context.Context, file, dir remote.Handle, text string) error {
	return c.with(dir, func(d *node) error {
		n := c.ref(file)
		defer c.unref(n)
		if err := vfs.CheckName(text); err != nil {
			return err
		}
		return c.link(ctx, n, d, text)
	})
}

func (c *Cache) link(ctx context.Context, n, dir *node, text string) (err error) {
	if err := c.flush(ctx, n); err != nil {
		return err
	}
	var info remote.Info
	var what name
	if n.attr != nil {
		what = name{true, n.attr.ID.Inode, n.handle}
		n.attr = new(*n.attr)
		n.attr.Links++ // if in doubt, too many is the safe side
	}
	what.exists = true
	e, touched := c.beginEdit(dir, text), c.touching(n)
	t := c.ask(func() { info, err = c.linkOnce(ctx, n.handle, dir.handle, text) })
	c.endEdit(e, info, t, err, what, nil)
	touched(err)
	return err
}
