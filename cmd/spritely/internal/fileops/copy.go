package fileops

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spritely-nfs/spritely/vfs"
)

// Stream is the operand that stands for standard input or output.
const Stream = "-"

// CopyOptions are the flags of cp and mv.
type CopyOptions struct {
	Recursive bool // copy directories, and links as links
	Preserve  bool // keep modes, times and, where permitted, owners
	NoClobber bool
	Force     bool // replace a file that may not be written

	// Done, if set, is told of each file and directory.
	Done func(from, to string)
}

// copier copies one operand.
type copier struct {
	*Session
	CopyOptions
	top    fs.FileInfo // the outermost directory of the copy
	moving bool
	copied []source // when moving: each directory comes after its entries
}

type source struct {
	Place
	info fs.FileInfo
}

// Copy copies the sources to a destination, or into it if it is a directory.
func (s *Session) Copy(sources []string, destination string, o CopyOptions) {
	if destination == Stream {
		s.Cat(sources)
		return
	}
	s.pair(sources, destination, func(from, to Place, named bool) error {
		c := &copier{Session: s, CopyOptions: o}
		if from.label == Stream {
			if !named {
				return to.parent().fail("write", errors.New("standard input has no name: give the file's"))
			}
			return c.file(source{Place: from}, to, true)
		}
		info, err := from.stat(!o.Recursive)
		switch {
		case err != nil:
			return from.fail("copy", err)
		case info.IsDir() && !o.Recursive:
			return from.fail("copy", errNeedsR)
		case !o.Recursive:
			return c.file(source{from, info}, to, true)
		}
		return c.operand(source{from, info}, to, named)
	})
}

// pair calls do with each source and where it goes. named says that the user wrote that place.
func (s *Session) pair(sources []string, destination string, do func(from, to Place, named bool) error) {
	s.each([]string{destination}, func(to Place) error {
		info, err := to.stat(true)
		into := err == nil && info.IsDir()
		if !into && len(sources) > 1 {
			return to.fail("put several files in", cmp.Or[error](err, errNotDir))
		}
		s.each(sources, func(from Place) error {
			if into && (from.label == Stream || from.base() != ".") {
				return do(from, to.child(from.base()), false)
			}
			if !into && to.slashed() {
				if info, statErr := from.stat(false); statErr != nil || !info.IsDir() {
					return to.fail("put a file in", err)
				}
			}
			return do(from, to, true)
		})
		return nil
	})
}

// operand copies a tree. A link at the destination is followed only if the user named it.
func (c *copier) operand(from source, to Place, named bool) error {
	switch {
	case from.info.Mode().IsRegular():
		return c.file(from, to, named)
	case from.info.IsDir() && within(to, from.info):
		return from.fail("copy", errIntoItself)
	case from.info.IsDir():
		return c.dir(from, to, named, nil)
	}
	return c.leaf(from, to)
}

var errIntoItself = errors.New("the destination is this directory, or inside it")

// within reports whether p is dir or lies beneath it.
func within(p Place, dir fs.FileInfo) bool {
	if p.tree == (host{}) {
		p.name, _ = filepath.Abs(p.name) // the walk checks again
	}
	for {
		if info, err := p.tree.Stat(p.name); err == nil && same(info, dir) {
			return true
		}
		if p.parent().name == p.name {
			return false
		}
		p = p.parent()
	}
}

// leaf copies anything but a directory, following no link.
func (c *copier) leaf(from source, to Place) error {
	switch from.info.Mode().Type() {
	case 0:
		return c.file(from, to, false)
	case fs.ModeSymlink:
		return c.link(from, to)
	}
	// A device made on a server's word would be a way out of the target.
	return from.fail("copy", errors.New("devices, pipes and sockets are left out"))
}

// dir copies a directory. It reports the failures of entries, and returns those that end the walk.
func (c *copier) dir(from source, to Place, follow bool, above trail) error {
	above, err := above.enter(from.info)
	if err != nil {
		return from.fail("copy", err)
	}
	if c.top != nil && uint32(attrOf(c.top).ID.Inode) == uint32(attrOf(from.info).ID.Inode) && within(to, from.info) {
		return from.fail("copy", errIntoItself)
	}
	entries, err := from.entries()
	if !c.check(from.fail("list", err)) {
		return nil
	}
	mode := from.info.Mode().Perm() &^ c.Umask
	info, created, err := makeDir(to, mode|0o700, follow)
	if !c.check(to.fail("create", err)) {
		return nil
	}
	if c.top == nil {
		c.top = info
		if to.tree == (host{}) {
			root, err := os.OpenRoot(to.name)
			if err != nil {
				return to.fail("open", err)
			}
			defer root.Close()
			to.tree, to.name = confined{root}, "."
		}
	}
	c.done(from, to)

	for _, entry := range entries {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		child := source{Place: from.child(entry.Name())}
		if child.info, err = child.stat(false); !c.check(child.fail("copy", cmp.Or(vfs.CheckName(entry.Name()), err))) {
			continue
		}
		if !child.info.IsDir() {
			c.check(c.leaf(child, to.child(entry.Name())))
		} else if err := c.dir(child, to.child(entry.Name()), false, above); err != nil {
			return err
		}
	}

	if c.moving {
		c.check(syncDir(to))
		c.copied = append(c.copied, from)
	}
	if c.Preserve {
		c.check(to.fail("set the attributes of", preserve(to, from.info)))
	} else if created && mode&0o700 != 0o700 {
		c.check(to.fail("set the mode of", to.tree.Chmod(to.name, mode|info.Mode()&fs.ModeSetgid)))
	}
	return nil
}

// makeDir makes sure that p is a directory.
func makeDir(p Place, mode fs.FileMode, follow bool) (info fs.FileInfo, created bool, err error) {
	if info, err = p.stat(follow); errors.Is(err, fs.ErrNotExist) {
		if err = p.tree.Mkdir(p.name, mode); err == nil {
			created = true
			info, err = p.stat(false)
		}
	}
	if err == nil && !info.IsDir() {
		err = errors.New("a file or link is in the way of the directory")
	}
	return info, created, err
}

func (c *copier) link(from source, to Place) error {
	if _, skip, err := c.existing(from, to); skip || err != nil {
		return err
	}
	target, err := from.tree.Readlink(from.name)
	if err != nil {
		return from.fail("read the link", err)
	}
	if info, err := from.stat(true); err == nil {
		if old, err := to.stat(false); err == nil && same(info, old) {
			return from.fail("copy", errSameFile) // the link would replace what it points to
		}
	}
	err = c.replace(to, func(temp Place) error {
		if err := temp.tree.Symlink(target, temp.name); err != nil {
			return to.fail("create", err)
		}
		if c.Preserve {
			chown(temp, from.info)
		}
		return nil
	})
	if err == nil {
		c.done(from, to)
	}
	return err
}

// existing returns what is at to, if anything, having checked that from may replace it.
func (c *copier) existing(from source, to Place) (old fs.FileInfo, skip bool, err error) {
	old, err = to.stat(false)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, false, nil
	case err != nil:
		return nil, false, to.fail("write", err)
	case c.NoClobber:
		return old, true, nil
	case from.info != nil && same(from.info, old):
		return nil, false, from.fail("copy", errSameFile)
	case old.IsDir():
		return nil, false, to.fail("write", vfs.ErrIsDir)
	}
	return old, false, nil
}

func (c *copier) done(from source, to Place) {
	if c.moving && !from.info.IsDir() {
		c.copied = append(c.copied, from)
	}
	if c.Done != nil {
		c.Done(from.label, to.label)
	}
}

// chown gives p the owner of like, or at least its group. It returns the bits
// of like's mode that are safe with the result.
func chown(p Place, like fs.FileInfo) fs.FileMode {
	attr, mode := attrOf(like), like.Mode()&modeBits
	if p.tree.Lchown(p.name, int(attr.UID), int(attr.GID)) == nil {
		return mode
	}
	if p.tree.Lchown(p.name, -1, int(attr.GID)) == nil {
		return mode &^ fs.ModeSetuid
	}
	return mode &^ (fs.ModeSetuid | fs.ModeSetgid)
}

// preserve gives p, which is not a link, the owner, mode and times of like.
func preserve(p Place, like fs.FileInfo) error {
	if err := p.tree.Chmod(p.name, chown(p, like)); err != nil {
		return err
	}
	return p.tree.Chtimes(p.name, attrOf(like).Accessed, like.ModTime())
}
