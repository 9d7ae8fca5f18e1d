package ivy

import (
	"context"
	"math"
	"slices"

	"github.com/spritely-nfs/spritely/internal/parallel"
	"github.com/spritely-nfs/spritely/vfs"
)

// node is an object held for one operation.
type node struct {
	fs     *FS
	ctx    context.Context
	number uint64
	attr   vfs.Attr
}

func (t *tree) living(number uint64) (*inode, error) {
	if in := t.inodes[number]; in != nil {
		return in, nil
	}
	return nil, vfs.ErrStale
}

func (t *tree) livingDirectory(number uint64) (*inode, error) {
	in, err := t.living(number)
	if err == nil && in.Type != vfs.Directory {
		err = vfs.ErrNotDir
	}
	return in, err
}

// find returns what is under a name, which is 0 if it is free.
func (t *tree) find(p place) (uint64, error) {
	dir, err := t.livingDirectory(p.dir)
	if err != nil {
		return 0, err
	}
	return dir.entries[p.name], vfs.CheckName(p.name)
}

func (f *FS) open(ctx context.Context, number uint64) (vfs.Node, error) {
	n := &node{fs: f, ctx: ctx, number: number}
	if _, err := n.Stat(); err != nil {
		return nil, err
	}
	return n, nil
}

// view runs look on the tree.
func (n *node) view(look func(t *tree) error) error {
	n.fs.mu.RLock()
	defer n.fs.mu.RUnlock()
	return look(n.fs.history.tree)
}

func (n *node) Close() {}

func (n *node) Attr() vfs.Attr { return n.attr }

func (n *node) Stat() (vfs.Attr, error) {
	err := n.view(n.readAttr)
	return n.attr, err
}

func (n *node) readAttr(t *tree) error {
	in, err := t.living(n.number)
	if err != nil {
		return err
	}
	attr := in.inodeAttr
	if h := n.fs.held[n.number]; h != nil { // as they will be once it is stored
		attr.touch(h.modified)
		attr.size, attr.modified = max(attr.size, h.end), h.modified
	}
	n.attr = attr.public(n.number)
	return nil
}

// follow opens the object that pick names, in one step, so that no rename comes between.
func (n *node) follow(pick func(t *tree) (uint64, error)) (vfs.Node, error) {
	found := &node{fs: n.fs, ctx: n.ctx}
	err := n.view(func(t *tree) (err error) {
		if found.number, err = pick(t); err != nil {
			return err
		}
		return found.readAttr(t)
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

func (n *node) Lookup(name string) (vfs.Node, error) {
	return n.follow(func(t *tree) (uint64, error) { return t.findExisting(place{n.number, name}) })
}

func (n *node) Parent() (vfs.Node, error) {
	return n.follow(func(t *tree) (uint64, error) {
		dir, err := t.livingDirectory(n.number)
		if err != nil {
			return 0, err
		}
		if t.directory(dir.home.dir) == nil { // it lost to the removal of its parent
			return rootInode, nil
		}
		return dir.home.dir, nil
	})
}

func (n *node) ReadDir(yield func(vfs.DirEntry) bool) error {
	return n.view(func(t *tree) error {
		dir, err := t.livingDirectory(n.number)
		if err != nil {
			return err
		}
		for name, number := range dir.entries {
			if !yield(vfs.DirEntry{Name: name, Inode: number}) {
				break
			}
		}
		return nil
	})
}

func (n *node) ReadLink() (target string, err error) {
	if n.attr.Type != vfs.Symlink {
		return "", vfs.ErrInvalid
	}
	err = n.view(func(t *tree) error {
		in, err := t.living(n.number)
		if err == nil {
			target = in.Target
		}
		return err
	})
	return target, err
}

func (n *node) ReadAt(p []byte, offset int64) (int, error) {
	if err := vfs.CheckData(n.attr.Type, offset); err != nil {
		return 0, err
	}
	start := uint64(offset)
	var extents []extent
	var writes []heldWrite
	err := n.view(func(t *tree) error {
		in, err := t.living(n.number)
		if err != nil {
			return err
		}
		size := in.size
		if h := n.fs.held[n.number]; h != nil {
			size, writes = max(size, h.end), h.writes
		}
		p = p[:min(uint64(len(p)), size-min(start, size))]
		extents = slices.Collect(in.within(start, start+uint64(len(p))))
		return nil
	})
	if err != nil {
		return 0, err
	}
	clear(p)
	err = parallel.Do(len(extents), parallelBlocks, func(i int) error {
		x := extents[i]
		block, err := n.fs.blocks.get(n.ctx, x.block)
		if err == nil && len(block) < int(x.skip+x.length) {
			err = corrupt("block %v is shorter than a record says", x.block)
		}
		if err == nil {
			copy(p[x.offset-start:], block[x.skip:][:x.length])
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	for _, w := range writes {
		if from := max(w.offset, start); from < min(w.offset+uint64(len(w.data)), start+uint64(len(p))) {
			copy(p[from-start:], w.data[from-w.offset:])
		}
	}
	return len(p), nil
}

func (n *node) WriteAt(p []byte, offset int64) error {
	switch err := vfs.CheckData(n.attr.Type, offset); {
	case n.fs.name == "":
		return vfs.ErrReadOnly
	case err != nil || len(p) == 0:
		return err
	case int64(len(p)) > math.MaxInt64-offset:
		return vfs.ErrTooLarge
	}
	return n.fs.hold(n.ctx, n.number, p, uint64(offset))
}

// Sync stores the writes that are held back. All other updates are stored when they return.
func (n *node) Sync() error { return n.fs.flush(n.ctx, n.number) }
