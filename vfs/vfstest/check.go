// Package vfstest checks a backend against the contract of package vfs, and
// lets tests fill and read any backend by path.
package vfstest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/spritely-nfs/spritely/vfs"
)

// maxFaults is the most that one trial reports.
const maxFaults = 10

// Check tests fsys against the contract of package vfs, and returns all the
// faults it finds as one error. Nothing else may change fsys meanwhile.
//
// On a writable backend it works in a new directory of the root, which it
// removes. It needs room for 1,000 objects and 4 MiB, sparse files of 5 GiB, and
// a clock that runs. The backend may refuse to make devices (ErrNotPermitted),
// and may lack hard links and the types other than files and directories (ErrUnsupported).
//
// On a read-only backend it reads up to 10,000 of the objects there, and the
// first MiB of each file, and checks that changes are refused.
//
// It cannot tell whether Sync reaches stable storage, or IDs survive a restart.
func Check(ctx context.Context, fsys vfs.FS) error {
	var faults []error
	run := func(ctx context.Context, name string, body func(*trial)) {
		t := &trial{ctx: ctx, fs: fsys, name: name}
		t.guard(func() { body(t) })
		faults = append(faults, t.faults...)
	}
	run(ctx, "root", checkRoot)
	if fsys.Traits().ReadOnly {
		run(ctx, "tree", func(t *trial) { t.checkTree(t.open(fsys.Root())) })
		return errors.Join(append(faults, ctx.Err())...)
	}

	scratchName := "vfstest-" + rand.Text()
	var scratch vfs.ID
	run(ctx, "set-up", func(t *trial) {
		dir := t.mkdir(t.open(fsys.Root()), scratchName)
		scratch = dir.Attr().ID
		// Drop any set-gid bit that came from the root.
		t.must(dir.SetAttr(vfs.Changes{Mode: new(vfs.Mode(0o700))}), "SetAttr")
	})
	if scratch == (vfs.ID{}) {
		return errors.Join(append(faults, ctx.Err())...)
	}
	for _, c := range writableChecks {
		run(ctx, c.name, func(t *trial) { c.body(t, t.mkdir(t.open(scratch), c.name)) })
	}
	run(context.WithoutCancel(ctx), "clean-up", func(t *trial) {
		t.removeAll(t.open(fsys.Root()), scratchName, 0)
	})
	return errors.Join(append(faults, ctx.Err())...)
}

// writableChecks each get an empty directory.
var writableChecks = []struct {
	name string
	body func(t *trial, dir vfs.Node)
}{
	{"types", checkTypes},
	{"names", checkNames},
	{"data", checkData},
	{"attributes", checkAttributes},
	{"times", checkTimes},
	{"identity", checkIdentity},
	{"listing", checkListing},
	{"model", checkModel},
	{"parallel-create", checkParallelCreate},
	{"parallel-write", checkParallelWrite},
	{"parallel-rename", checkParallelRename},
	{"parallel-listing", checkParallelListing},
}

// trial is one check, on one goroutine. Its helpers end it on an unexpected
// error, and the nodes that they return are closed when the enclosing scope ends.
type trial struct {
	ctx    context.Context
	fs     vfs.FS
	name   string
	faults []error
	nodes  []vfs.Node
}

// abandon is the panic that ends a trial early.
type abandon struct{}

func (t *trial) guard(body func()) {
	defer func() {
		if p := recover(); p != nil && p != (abandon{}) {
			t.faults = append(t.faults, fmt.Errorf("%s: panic: %v\n%s", t.name, p, debug.Stack()))
		}
	}()
	t.scope(body)
}

// scope runs body, and closes the nodes that it opened.
func (t *trial) scope(body func()) {
	if t.ctx.Err() != nil {
		panic(abandon{})
	}
	mark := len(t.nodes)
	defer func() {
		for _, node := range t.nodes[mark:] {
			node.Close()
		}
		t.nodes = t.nodes[:mark]
	}()
	body()
}

// parallel runs body on n goroutines, each with a trial of its own.
func (t *trial) parallel(n int, body func(t *trial, worker int)) {
	workers := make([]trial, n)
	var wg sync.WaitGroup
	for i := range workers {
		w := &workers[i]
		*w = trial{ctx: t.ctx, fs: t.fs, name: t.name}
		wg.Go(func() { w.guard(func() { body(w, i) }) })
	}
	wg.Wait()
	for _, w := range workers {
		t.faults = append(t.faults, w.faults...)
	}
}

// expect records a fault unless ok.
func (t *trial) expect(ok bool, format string, args ...any) {
	if ok {
		return
	}
	t.faults = append(t.faults, fmt.Errorf("%s: %s", t.name, fmt.Sprintf(format, args...)))
	if len(t.faults) >= maxFaults {
		panic(abandon{})
	}
}

func (t *trial) must(err error, what string) {
	if err != nil {
		t.faults = append(t.faults, fmt.Errorf("%s: %s: %w", t.name, what, err))
		panic(abandon{})
	}
}

// refused expects err to be one of want.
func (t *trial) refused(err error, what string, want ...error) {
	ok := slices.ContainsFunc(want, func(w error) bool { return errors.Is(err, w) })
	t.expect(ok, "%s: got error %v, want %q", what, err, want)
}

// errorOf closes a node that was not expected, and returns the error that was.
func errorOf(node vfs.Node, err error) error {
	if err == nil {
		node.Close()
	}
	return err
}

func (t *trial) keep(node vfs.Node, err error, what string) vfs.Node {
	t.must(err, what)
	t.nodes = append(t.nodes, node)
	return node
}

func (t *trial) open(id vfs.ID) vfs.Node { return t.openFor(id, vfs.ForMetadata) }

func (t *trial) openFor(id vfs.ID, purpose vfs.Purpose) vfs.Node {
	node, err := t.fs.Open(t.ctx, id, purpose)
	return t.keep(node, err, fmt.Sprintf("Open of %v for purpose %d", id, purpose))
}

func (t *trial) lookup(dir vfs.Node, name string) vfs.Node {
	node, err := dir.Lookup(name)
	return t.keep(node, err, fmt.Sprintf("Lookup of %q", name))
}

func (t *trial) parent(dir vfs.Node) vfs.Node {
	node, err := dir.Parent()
	return t.keep(node, err, "Parent")
}

func (t *trial) create(dir vfs.Node, name string, spec vfs.Spec) vfs.Node {
	node, err := dir.Create(name, spec)
	return t.keep(node, err, fmt.Sprintf("Create of %q", name))
}

// specIn describes an object with the owner of dir.
func specIn(dir vfs.Node, kind vfs.Type) vfs.Spec {
	spec := vfs.Spec{Type: kind, Mode: 0o700, UID: dir.Attr().UID, GID: dir.Attr().GID}
	if kind == vfs.Symlink {
		spec.Target = "."
	}
	return spec
}

func (t *trial) mkdir(dir vfs.Node, name string) vfs.Node {
	return t.create(dir, name, specIn(dir, vfs.Directory))
}

func (t *trial) mkfile(dir vfs.Node, name string) vfs.Node {
	return t.create(dir, name, specIn(dir, vfs.Regular))
}

func (t *trial) stat(node vfs.Node) vfs.Attr {
	attr, err := node.Stat()
	t.must(err, "Stat")
	t.expect(sameAttr(attr, node.Attr()), "Attr is %+v after Stat gave %+v", node.Attr(), attr)
	return attr
}

// sameAttr leaves out what may move unprompted: the access time and the storage used.
func sameAttr(a, b vfs.Attr) bool {
	times := a.Modified.Equal(b.Modified) && a.Changed.Equal(b.Changed)
	a.Accessed, a.Modified, a.Changed, a.Used = b.Accessed, b.Modified, b.Changed, b.Used
	return times && a == b
}

// read reads into a dirty buffer, so that holes must really be zeroed.
func (t *trial) read(file vfs.Node, offset int64, size int) []byte {
	buf := slices.Repeat([]byte{0xA5}, size)
	n, err := file.ReadAt(buf, offset)
	t.must(err, fmt.Sprintf("ReadAt of %d bytes at %d", size, offset))
	return buf[:n]
}

// list returns the inode of each entry of a directory.
func (t *trial) list(dir vfs.Node) map[string]uint64 {
	var entries []vfs.DirEntry
	t.must(dir.ReadDir(func(e vfs.DirEntry) bool {
		entries = append(entries, e)
		return true
	}), "ReadDir")
	inodes := map[string]uint64{}
	for _, e := range entries {
		_, seen := inodes[e.Name]
		t.expect(!seen, "ReadDir gave %q twice", e.Name)
		t.expect(vfs.CheckName(e.Name) == nil, "ReadDir gave the bad name %q", e.Name)
		inodes[e.Name] = e.Inode
	}
	return inodes
}

func (t *trial) expectStale(id vfs.ID, what string) {
	t.refused(errorOf(t.fs.Open(t.ctx, id, vfs.ForMetadata)), "Open of "+what, vfs.ErrStale)
}

// maxDepth stops a walk in a backend whose directories form a loop.
const maxDepth = 200

// removeAll relies on as little as it can, since the backend may be faulty.
func (t *trial) removeAll(dir vfs.Node, name string, depth int) {
	t.scope(func() {
		err := dir.Remove(name)
		if err == nil || errors.Is(err, fs.ErrNotExist) || depth > maxDepth {
			return
		}
		child := t.lookup(dir, name)
		entries, err := sortedNames(child)
		t.must(err, "ReadDir")
		for _, entry := range entries {
			if vfs.CheckName(entry) == nil {
				t.removeAll(child, entry, depth+1)
			}
		}
		t.must(dir.RemoveDir(name), fmt.Sprintf("RemoveDir of %q", name))
	})
}
