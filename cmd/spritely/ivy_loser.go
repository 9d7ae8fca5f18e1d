package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// maxLoserSize bounds the time spent on holes, which must be read to be found.
	maxLoserSize  = 1 << 40
	maxLoserDepth = 1024
	loserChunk    = 256 << 10
)

// printLoser writes the data of a file, or the target of a link.
func printLoser(out io.Writer, node vfs.Node) error {
	switch node.Attr().Type {
	case vfs.Regular:
		return eachChunk(node, func(chunk []byte, _ int64) error {
			_, err := out.Write(chunk)
			return err
		})
	case vfs.Symlink:
		target, err := node.ReadLink()
		if err == nil {
			_, err = fmt.Fprintln(out, text.Escape(target))
		}
		return err
	case vfs.Directory:
		return errors.New("what lost is a directory: add a PATH to save it at")
	}
	return errors.New("what lost is a special file, which holds no data")
}

func eachChunk(node vfs.Node, use func(chunk []byte, offset int64) error) error {
	size := node.Attr().Size
	if size > maxLoserSize {
		return fmt.Errorf("a file of %d bytes is over the limit of 1 TiB", size)
	}
	buffer := make([]byte, min(size, loserChunk))
	for offset := int64(0); ; {
		n, err := node.ReadAt(buffer, offset)
		if err != nil || n == 0 {
			return err
		}
		if err := use(buffer[:n], offset); err != nil {
			return err
		}
		offset += int64(n)
	}
}

// saveLoser copies an object to a new local path. It replaces nothing, and no name
// or link from the store can lead it elsewhere.
func saveLoser(path string, node vfs.Node, warnings io.Writer) error {
	path = filepath.Clean(path)
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%q exists: give a new PATH", path)
	}
	parent, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer parent.Close()
	if err := saveNode(parent, filepath.Base(path), node, warnings, 0); err != nil {
		return fmt.Errorf("%q is incomplete: %s", path, text.Escape(err.Error()))
	}
	return nil
}

func saveNode(dir *os.Root, name string, node vfs.Node, warnings io.Writer, depth int) error {
	switch attr := node.Attr(); attr.Type {
	case vfs.Regular:
		file, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fs.FileMode(attr.Mode).Perm()|0o600)
		if err != nil {
			return err
		}
		err = eachChunk(node, func(chunk []byte, offset int64) (err error) {
			if bytes.Count(chunk, []byte{0}) < len(chunk) { // holes stay holes
				_, err = file.WriteAt(chunk, offset)
			}
			return err
		})
		if err == nil {
			err = file.Truncate(int64(attr.Size))
		}
		return errors.Join(err, file.Close())
	case vfs.Symlink:
		target, err := node.ReadLink()
		if err != nil {
			return err
		}
		return dir.Symlink(target, name)
	case vfs.Directory:
		if depth == maxLoserDepth {
			return fmt.Errorf("it is over %d directories deep", maxLoserDepth)
		}
		if err := dir.Mkdir(name, fs.FileMode(attr.Mode).Perm()|0o700); err != nil {
			return err
		}
		inner, err := dir.OpenRoot(name)
		if err != nil {
			return err
		}
		defer inner.Close()
		return saveEntries(inner, node, warnings, depth+1)
	}
	fmt.Fprintf(warnings, "spritely: left out the special file %s\n", text.Escape(filepath.Join(dir.Name(), name)))
	return nil
}

func saveEntries(dir *os.Root, node vfs.Node, warnings io.Writer, depth int) error {
	var names []string
	err := node.ReadDir(func(entry vfs.DirEntry) bool {
		names = append(names, entry.Name)
		return true
	})
	if err != nil {
		return err
	}
	for _, name := range names {
		child, err := node.Lookup(name)
		if err != nil {
			return err
		}
		err = saveNode(dir, name, child, warnings, depth)
		child.Close()
		if err != nil {
			return err
		}
	}
	return nil
}
