package ivy

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"math"
	"strings"

	"github.com/spritely-nfs/spritely/vfs"
)

// largeInode is set in every inode number but the root's. The rest is random, as
// participants pick numbers without asking each other.
const largeInode = 1 << 63

// change publishes r, once check has accepted it and filled it in.
func (n *node) change(r *record, check func(t *tree) error) error {
	err := n.fs.update(n.ctx, func(t *tree) ([]*record, error) {
		if r.time.IsZero() {
			r.time = n.fs.now()
		}
		return []*record{r}, check(t)
	})
	if errors.Is(err, errNothingToDo) {
		return nil
	}
	return err
}

var errNothingToDo = errors.New("nothing to do")

func (n *node) SetAttr(changes vfs.Changes) error {
	if changes.Size != nil && n.fs.name != "" {
		if err := vfs.CheckData(n.attr.Type, 0); err != nil {
			return err
		}
		if *changes.Size > math.MaxInt64 {
			return vfs.ErrTooLarge
		}
	}
	if err := n.Sync(); err != nil { // held writes come first, or they would undo a size or a time
		return err
	}
	r := &record{action: actSetAttr, inode: n.number, changes: changes, time: n.fs.now()}
	for _, field := range []**vfs.NewTime{&r.changes.Accessed, &r.changes.Modified} {
		if *field != nil && (*field).Now {
			*field = &vfs.NewTime{Time: r.time}
		}
	}
	return n.change(r, func(t *tree) error {
		_, err := t.living(n.number)
		return err
	})
}

func (t *tree) checkFree(p place) error {
	number, err := t.find(p)
	if err == nil && number != 0 {
		return vfs.ErrExist
	}
	return err
}

func (t *tree) findExisting(p place) (uint64, error) {
	number, err := t.find(p)
	if err == nil && number == 0 {
		err = vfs.ErrNotExist
	}
	return number, err
}

func (n *node) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	var random [8]byte
	rand.Read(random[:])
	r := &record{action: actCreate, inode: binary.BigEndian.Uint64(random[:]) | largeInode, at: place{n.number, name}, spec: spec}
	r.spec.Mode &= vfs.ModeMask
	if spec.Type != vfs.Symlink {
		r.spec.Target = ""
	}
	if spec.Type != vfs.BlockDevice && spec.Type != vfs.CharDevice {
		r.spec.Device = vfs.Device{}
	}
	err := n.change(r, func(t *tree) error {
		switch err := t.checkFree(r.at); {
		case err != nil:
			return err
		case spec.Type < vfs.Regular || spec.Type > vfs.FIFO,
			spec.Type == vfs.Symlink && (spec.Target == "" || strings.ContainsRune(spec.Target, 0)):
			return vfs.ErrInvalid
		case len(r.spec.Target) > maxTarget:
			return vfs.ErrNameTooLong
		case len(t.inodes) >= maxObjects:
			return vfs.ErrNoSpace
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return n.fs.open(n.ctx, r.inode)
}

func (n *node) sibling(other vfs.Node) (*node, error) {
	if sibling, ok := other.(*node); ok && sibling.fs == n.fs {
		return sibling, nil
	}
	return nil, vfs.ErrCrossDevice
}

func (n *node) Link(name string, target vfs.Node) error {
	file, err := n.sibling(target)
	if err != nil {
		return err
	}
	r := &record{action: actLink, inode: file.number, at: place{n.number, name}}
	return n.change(r, func(t *tree) error {
		if err := t.checkFree(r.at); err != nil {
			return err
		}
		in, err := t.living(r.inode)
		if err == nil && in.Type == vfs.Directory {
			err = vfs.ErrIsDir
		}
		return err
	})
}

// checkVictim reports whether an object may lose its name to a removal, or to a
// rename, of a directory or of something else.
func (t *tree) checkVictim(number uint64, wantDir bool) error {
	switch in := t.inodes[number]; {
	case in.Type == vfs.Directory && !wantDir:
		return vfs.ErrIsDir
	case in.Type != vfs.Directory && wantDir:
		return vfs.ErrNotDir
	case len(in.entries) > 0:
		return vfs.ErrNotEmpty
	}
	return nil
}

func (n *node) Remove(name string) error { return n.remove(name, false) }

func (n *node) RemoveDir(name string) error { return n.remove(name, true) }

func (n *node) remove(name string, isDir bool) error {
	r := &record{action: actRemove, at: place{n.number, name}}
	err := n.change(r, func(t *tree) (err error) {
		if r.inode, err = t.findExisting(r.at); err != nil {
			return err
		}
		return t.checkVictim(r.inode, isDir)
	})
	if err == nil {
		n.dropIfGone(r.inode)
	}
	return err
}

// dropIfGone forgets the held writes of a file that we have removed ourselves.
func (n *node) dropIfGone(number uint64) {
	if _, err := n.fs.open(n.ctx, number); err != nil {
		n.fs.release(number, math.MaxInt)
	}
}

func (n *node) Rename(name string, toDir vfs.Node, toName string) error {
	to, err := n.sibling(toDir)
	if err != nil {
		return err
	}
	r := &record{action: actRename, at: place{n.number, name}, to: place{to.number, toName}}
	err = n.change(r, func(t *tree) (err error) {
		if r.replaced, err = t.find(r.to); err != nil {
			return err
		}
		switch r.inode, err = t.findExisting(r.at); {
		case err != nil:
			return err
		case r.inode == r.replaced:
			return errNothingToDo
		case t.isWithin(r.to.dir, r.inode):
			return vfs.ErrInvalid
		case r.replaced != 0:
			return t.checkVictim(r.replaced, t.directory(r.inode) != nil)
		}
		return nil
	})
	if err == nil {
		n.dropIfGone(r.replaced)
	}
	return err
}
