package vfstest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/vfs"
)

// Open opens the object at a slash-separated path from the root, which is "."
// or "/". It follows no symbolic links. The caller closes the node.
func Open(ctx context.Context, fsys vfs.FS, name string) (vfs.Node, error) {
	return descend(ctx, fsys, name, vfs.Node.Lookup)
}

// descend takes one step for each element of a path.
func descend(ctx context.Context, fsys vfs.FS, name string, step func(vfs.Node, string) (vfs.Node, error)) (vfs.Node, error) {
	node, err := fsys.Open(ctx, fsys.Root(), vfs.ForMetadata)
	for element := range strings.SplitSeq(name, "/") {
		if err == nil && element != "" && element != "." {
			dir := node
			node, err = step(dir, element)
			dir.Close()
		}
	}
	return node, pathError("open", name, err)
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// Stat returns the attributes of the object at a path.
func Stat(ctx context.Context, fsys vfs.FS, name string) (vfs.Attr, error) {
	node, err := Open(ctx, fsys, name)
	if err != nil {
		return vfs.Attr{}, err
	}
	defer node.Close()
	return node.Attr(), nil
}

// ReadFile returns the contents of the file at a path.
func ReadFile(ctx context.Context, fsys vfs.FS, name string) ([]byte, error) {
	node, err := Open(ctx, fsys, name)
	if err != nil {
		return nil, err
	}
	defer node.Close()
	data, buf := []byte{}, make([]byte, 64<<10)
	for {
		n, err := node.ReadAt(buf, int64(len(data)))
		data = append(data, buf[:n]...)
		if err != nil || n < len(buf) {
			return data, pathError("read", name, err)
		}
	}
}

// ReadDir returns the sorted names in the directory at a path.
func ReadDir(ctx context.Context, fsys vfs.FS, name string) ([]string, error) {
	node, err := Open(ctx, fsys, name)
	if err != nil {
		return nil, err
	}
	defer node.Close()
	names, err := sortedNames(node)
	return names, pathError("list", name, err)
}

func sortedNames(dir vfs.Node) ([]string, error) {
	var names []string
	err := dir.ReadDir(func(e vfs.DirEntry) bool {
		names = append(names, e.Name)
		return true
	})
	slices.Sort(names)
	return names, err
}

// WriteFile sets the contents of the file at a path. A new file gets the given
// mode, missing directories get 0755, and each has the owner of its directory.
func WriteFile(ctx context.Context, fsys vfs.FS, name string, data []byte, mode vfs.Mode) error {
	node, err := ensure(ctx, fsys, name, vfs.Spec{Type: vfs.Regular, Mode: mode})
	if err != nil {
		return err
	}
	defer node.Close()
	return pathError("write", name, setContents(node, data))
}

func setContents(file vfs.Node, data []byte) error {
	if err := file.SetAttr(vfs.Changes{Size: new(uint64(0))}); err != nil {
		return err
	}
	return file.WriteAt(data, 0)
}

// ensure opens the object at a path, making it and its directories if they are missing.
func ensure(ctx context.Context, fsys vfs.FS, name string, spec vfs.Spec) (vfs.Node, error) {
	dirName, base := path.Split(name)
	dir, err := descend(ctx, fsys, dirName, func(dir vfs.Node, name string) (vfs.Node, error) {
		return lookupOrCreate(dir, name, vfs.Spec{Type: vfs.Directory, Mode: 0o755})
	})
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	node, err := lookupOrCreate(dir, base, spec)
	return node, pathError("create", name, err)
}

func lookupOrCreate(dir vfs.Node, name string, spec vfs.Spec) (vfs.Node, error) {
	spec.UID, spec.GID = dir.Attr().UID, dir.Attr().GID
	node, err := dir.Create(name, spec)
	if errors.Is(err, vfs.ErrExist) {
		return dir.Lookup(name)
	}
	return node, err
}

// Fill copies the files, directories and symbolic links of src into the root of
// fsys, with their modes and modification times, overwriting files of the same
// name. Each new object has the owner of its directory. So that a bare
// [testing/fstest.MapFS] gives a usable tree, a file with no permission bits
// gets 0644, and the owner of a directory may always write to it (0755 if it has no bits).
func Fill(ctx context.Context, fsys vfs.FS, src fs.FS) error {
	var names []string
	err := fs.WalkDir(src, ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil && name != "." {
			names = append(names, name)
		}
		return err
	})
	// Entries come before their directory, whose time they would disturb.
	for _, name := range slices.Backward(names) {
		if err == nil {
			err = pathError("fill", name, copyObject(ctx, fsys, src, name))
		}
	}
	return err
}

func copyObject(ctx context.Context, fsys vfs.FS, src fs.FS, name string) error {
	info, err := fs.Lstat(src, name)
	if err != nil {
		return err
	}
	spec := vfs.Spec{Mode: 0o700}
	var data []byte
	switch info.Mode().Type() {
	case 0:
		spec.Type = vfs.Regular
		data, err = fs.ReadFile(src, name)
	case fs.ModeDir:
		spec.Type = vfs.Directory
	case fs.ModeSymlink:
		spec.Type = vfs.Symlink
		spec.Target, err = fs.ReadLink(src, name)
	default:
		err = fmt.Errorf("mode %v: %w", info.Mode(), vfs.ErrUnsupported)
	}
	if err != nil {
		return err
	}
	node, err := ensure(ctx, fsys, name, spec)
	if err != nil {
		return err
	}
	defer node.Close()
	if node.Attr().Type != spec.Type {
		return vfs.ErrExist
	}
	switch spec.Type {
	case vfs.Regular:
		err = setContents(node, data)
	case vfs.Symlink:
		if text, _ := node.ReadLink(); text != spec.Target {
			err = vfs.ErrExist
		}
	}
	if err != nil {
		return err
	}
	changes := vfs.Changes{Mode: new(fillMode(info.Mode()))}
	if !info.ModTime().IsZero() {
		changes.Modified = &vfs.NewTime{Time: info.ModTime()}
	}
	return node.SetAttr(changes)
}

func fillMode(from fs.FileMode) vfs.Mode {
	_, mode := vfs.SplitFileMode(from)
	switch {
	case from.IsDir() && from.Perm() == 0:
		mode |= 0o755
	case from.IsDir():
		mode |= 0o700
	case from.Perm() == 0:
		mode |= 0o644
	}
	return mode
}
