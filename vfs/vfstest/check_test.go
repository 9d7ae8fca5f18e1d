package vfstest_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// brokenFS wraps a sound backend and breaks the one rule that it names.
type brokenFS struct {
	vfs.FS
	rule string
}

func (f brokenFS) Traits() vfs.Traits {
	traits := f.FS.Traits()
	traits.ReadOnly = traits.ReadOnly || f.rule == "claims to be read-only"
	return traits
}

func (f brokenFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	if f.rule == "ignores generations" {
		id.Generation = f.Root().Generation
	}
	node, err := f.wrap(f.FS.Open(ctx, id, purpose))
	switch {
	case err != nil && f.rule == "never stale":
		return nil, vfs.ErrNotExist
	case err == nil && f.rule == "obeys the purpose" && purpose == vfs.ForWriting && node.Attr().Type == vfs.Directory:
		return nil, vfs.ErrIsDir
	}
	return node, err
}

func (f brokenFS) wrap(node vfs.Node, err error) (vfs.Node, error) {
	if err != nil {
		return nil, err
	}
	return brokenNode{node, f}, nil
}

type brokenNode struct {
	vfs.Node
	brokenFS
}

func (n brokenNode) Stat() (vfs.Attr, error) {
	if n.rule == "caches Stat" {
		return n.Attr(), nil
	}
	return n.Node.Stat()
}

func (n brokenNode) Lookup(name string) (vfs.Node, error) {
	if n.rule == "looks up dot-dot" && name == ".." {
		return n.Parent()
	}
	return n.wrap(n.Node.Lookup(name))
}

func (n brokenNode) Parent() (vfs.Node, error) {
	if n.rule == "has one parent for all" {
		return n.Open(context.Background(), n.Root(), vfs.ForMetadata)
	}
	return n.wrap(n.Node.Parent())
}

func (n brokenNode) ReadDir(yield func(vfs.DirEntry) bool) error {
	count := 0
	return n.Node.ReadDir(func(e vfs.DirEntry) bool {
		switch count++; n.rule {
		case "lists twice":
			return yield(e) && (count != 300 || yield(e))
		case "lists only so many":
			return count < 300 && yield(e)
		case "lists wrong inodes":
			e.Inode++
		case "does not stop listing":
			return yield(e) || true
		}
		return yield(e)
	})
}

func (n brokenNode) ReadAt(p []byte, offset int64) (int, error) {
	if n.rule == "reads short" {
		p = p[:min(len(p), 1<<16)]
	}
	count, err := n.Node.ReadAt(p, offset)
	if n.rule == "returns EOF" && err == nil && count < len(p) {
		err = io.EOF
	}
	return count, err
}

func (n brokenNode) WriteAt(p []byte, offset int64) error {
	switch before := n.Attr(); {
	case n.rule == "has 32-bit offsets" && offset > 0:
		offset = int64(uint32(offset))
	case n.rule == "writes without a trace":
		return errors.Join(n.Node.WriteAt(p, offset), n.Node.SetAttr(vfs.Changes{Modified: &vfs.NewTime{Time: before.Modified}}))
	case n.rule == "panics":
		panic("on purpose")
	}
	return n.Node.WriteAt(p, offset)
}

func (n brokenNode) SetAttr(c vfs.Changes) error {
	if n.rule == "sets the size last" && c.Size != nil {
		return errors.Join(n.Node.SetAttr(c), n.Node.SetAttr(vfs.Changes{Size: c.Size}))
	}
	return n.Node.SetAttr(c)
}

func (n brokenNode) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	switch n.rule {
	case "has a umask":
		spec.Mode &^= 0o022
	case "ignores owners":
		spec.UID = 0
	case "folds case":
		if name == "FILE" {
			name = "file"
		}
	case "creates over a file":
		_ = n.Node.Remove(name)
	}
	return n.wrap(n.Node.Create(name, spec))
}

func (n brokenNode) Link(name string, target vfs.Node) error {
	if n.rule == "refuses links as link(2) does" && target.Attr().Type == vfs.Directory {
		return vfs.ErrNotPermitted
	}
	return n.Node.Link(name, target.(brokenNode).Node)
}

func (n brokenNode) Remove(name string) error {
	if n.rule == "removes directories" && n.RemoveDir(name) == nil {
		return nil
	}
	return n.Node.Remove(name)
}

func (n brokenNode) Rename(name string, toDir vfs.Node, toName string) error {
	to := toDir.(brokenNode).Node
	if n.rule == "replaces in two steps" && toName == "target" {
		_ = to.Remove(toName)
		time.Sleep(time.Millisecond)
	}
	err := n.Node.Rename(name, to, toName)
	if n.rule == "says that a full directory exists" && errors.Is(err, vfs.ErrNotEmpty) {
		return vfs.ErrExist
	}
	return err
}

func TestCheckFindsEachBrokenRule(t *testing.T) {
	for rule, want := range map[string]string{
		"":                                  "",
		"claims to be read-only":            "Create on a read-only backend",
		"ignores generations":               "another generation",
		"never stale":                       "Open of a removed file",
		"obeys the purpose":                 "for purpose 2",
		"caches Stat":                       "Stat does not show",
		"looks up dot-dot":                  `Lookup of ".."`,
		"has one parent for all":            "wrong Parent",
		"lists twice":                       "twice",
		"lists only so many":                "299 entries",
		"lists wrong inodes":                "ReadDir gave inode",
		"does not stop listing":             "told to stop",
		"reads short":                       "a large write",
		"returns EOF":                       "EOF",
		"has 32-bit offsets":                "past 4 GiB",
		"writes without a trace":            "WriteAt left the modification time",
		"panics":                            "on purpose",
		"sets the size last":                "SetAttr of everything",
		"has a umask":                       "types: Create of {",
		"ignores owners":                    "Create gave owner",
		"folds case":                        `Create of "FILE"`,
		"creates over a file":               "Create of a taken name",
		"refuses links as link(2) does":     "Link: got error operation not permitted",
		"removes directories":               "Remove: got error <nil>",
		"replaces in two steps":             "Rename is replacing",
		"says that a full directory exists": "Rename: got error file exists",
	} {
		t.Run(rule, func(t *testing.T) {
			t.Parallel()
			err := vfstest.Check(t.Context(), brokenFS{memfs.New(memfs.Options{}), rule})
			if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("got %v\nwant a fault with %q", err, want)
			}
		})
	}
}

func TestCheckFindsFaultsWhenReadOnly(t *testing.T) {
	tree := fstest.MapFS{"a/b/c": {Data: make([]byte, 1<<17)}, "d": {}}
	for _, rule := range []string{"reads short", "returns EOF", "lists wrong inodes", "has one parent for all", "looks up dot-dot"} {
		if vfstest.Check(t.Context(), brokenFS{vfs.FromFS(tree), rule}) == nil {
			t.Errorf("a backend that %s passed", rule)
		}
	}
}

func TestCheckAllowsACoarseClockButNotAStoppedOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		coarse := memfs.New(memfs.Options{Now: func() time.Time { return time.Now().Truncate(2 * time.Second) }})
		if err := vfstest.Check(t.Context(), coarse); err != nil {
			t.Error(err)
		}
		stopped := memfs.New(memfs.Options{Now: func() time.Time { return time.Unix(1, 0) }})
		if err := vfstest.Check(t.Context(), stopped); err == nil || !strings.Contains(err.Error(), "stands still") {
			t.Errorf("got %v", err)
		}
	})
}

func TestCheckCleansUpWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var fsys *memfs.FS
	fsys = memfs.New(memfs.Options{Now: func() time.Time {
		if fsys != nil {
			if u, _ := fsys.Usage(ctx); u.TotalFiles-u.FreeFiles > 100 {
				cancel()
			}
		}
		return time.Now()
	}})
	if err := vfstest.Check(ctx, fsys); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if names, err := vfstest.ReadDir(t.Context(), fsys, "/"); err != nil || len(names) > 0 {
		t.Errorf("left %q, %v", names, err)
	}
}
