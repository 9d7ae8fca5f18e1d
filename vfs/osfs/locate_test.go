//go:build linux || darwin || freebsd

package osfs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/spritely-nfs/spritely/vfs"
)

func (tr *tree) populate(dir string, count int) (ids []vfs.ID) {
	for i := range count {
		name := fmt.Sprintf("%s/%d/%d", dir, i%10, i)
		tr.write(name)
		ids = append(ids, tr.id(name))
	}
	return ids
}

func TestRestartAndHostMoveAsUser(t *testing.T) {
	if ranAsUser(t) {
		return
	}
	for _, indexFile := range []string{"", filepath.Join(t.TempDir(), "index")} {
		tr := newTree(t, Options{IndexFile: indexFile}, false)
		tr.write("a/b/moved", "a/b/dead", "c/still")
		moved, dead, still := tr.id("a/b/moved"), tr.id("a/b/dead"), tr.id("c/still")
		must(t, tr.Close())
		tr.move("a/b", "x/y/z")
		must(t, os.Remove(tr.path("x/y/z/dead")))
		tr.write("x/y/z/dead")
		tr.start()
		must(t, tr.try(still))
		if indexFile != "" {
			tr.wantSearches(0)
		}
		must(t, tr.try(moved))
		wantError(t, tr.try(dead), vfs.ErrStale)
		tr.wantSearches(1)
	}
}

func TestBarredDirectoryIsNotStale(t *testing.T) {
	if ranAsUser(t) {
		return
	}
	tr := newTree(t, Options{}, false)
	tr.write("dir/file")
	id := tr.id("dir/file")
	must(t, os.Chmod(tr.path("dir"), 0))
	err := tr.try(id)
	must(t, os.Chmod(tr.path("dir"), 0o755))
	wantError(t, err, vfs.ErrAccess)
	must(t, tr.try(id))
}

func TestRenameInPlaceNeedsNoSearch(t *testing.T) {
	bothKernels(t, func(t *testing.T, tr *tree) {
		tr.write("a/b/file")
		id := tr.id("a/b/file")
		tr.move("a/b/file", "a/b/new")
		tr.move("a", "z")
		must(t, tr.try(id))
		tr.wantSearches(0)
	})
}

func TestLossOfFirstLink(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("a/first", "b/other")
	must(t, os.Link(tr.path("a/first"), tr.path("b/second")))
	id := tr.id("a/first")
	must(t, tr.node("a").Remove("first"))
	must(t, tr.try(id))
}

func TestParentAfterHostReplacesIt(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("a/b/file")
	dir := tr.node("a/b")
	tr.move("a", "old")
	tr.move("old/b", "a/b")
	parent, err := dir.Parent()
	must(t, err)
	defer parent.Close()
	must(t, tr.try(parent.Attr().ID))
	if parent.Attr().ID != tr.id("a") {
		t.Error("got the former parent")
	}
}

func TestOwnRemovalsNeedNoSearch(t *testing.T) { bothKernels(t, checkOwnRemovals) }

func checkOwnRemovals(t *testing.T, tr *tree) {
	root := tr.node("")
	seen := map[vfs.ID]bool{}
	create := func(name string, kind vfs.Type) {
		n, err := root.Create(name, vfs.Spec{Type: kind, Mode: 0o755})
		must(t, err)
		defer n.Close()
		if seen[n.Attr().ID] {
			t.Fatalf("%v was given twice", n.Attr().ID)
		}
		seen[n.Attr().ID] = true
	}
	for range 5 {
		create("a", vfs.Regular)
		create("b", vfs.Regular)
		must(t, root.Rename("a", root, "b"))
		must(t, root.Remove("b"))
		create("c", vfs.Directory)
		must(t, root.RemoveDir("c"))
	}
	for id := range seen {
		wantError(t, tr.try(id), vfs.ErrStale)
	}
	tr.wantSearches(0)
}

func TestDeadIDsShareOneSearch(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.populate("kept", 50)
	dead := tr.populate("doomed", 200)
	must(t, os.RemoveAll(tr.path("doomed")))
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for _, id := range dead {
				if err := tr.try(id); !errors.Is(err, vfs.ErrStale) {
					t.Errorf("got %v", err)
				}
			}
		})
	}
	callers.Wait()
	tr.wantSearches(1)

	// What that search did not see, because it came later, is not thereby dead.
	tr.write("late")
	late := tr.id("late")
	tr.move("late", "kept/deep/late")
	must(t, tr.try(late))
}

func TestMovedOutAndBack(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("a", "b")
	a, b := tr.id("a"), tr.id("b")
	tr.move("a", "../a")
	tr.move("b", "../b")
	wantError(t, tr.try(a), vfs.ErrStale)
	wantError(t, tr.try(b), vfs.ErrStale)
	tr.move("../a", "a")
	must(t, tr.try(a))
	tr.move("a", "else/a")
	must(t, tr.try(a))
	tr.move("../b", "else/b")
	tr.skipAhead(maxTrust)
	must(t, tr.try(b))
}

func TestUnfinishedSearchIsBusy(t *testing.T) {
	tr := newTree(t, Options{SearchEntries: 5}, false)
	ids := tr.populate("dir", 20)
	tr.restart()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := tr.Open(ended, ids[0], vfs.ForMetadata)
	wantError(t, err, vfs.ErrBusy)
	for _, id := range ids {
		wantError(t, tr.try(id), vfs.ErrBusy)
	}
	tr.wantSearches(1)
}

func TestOwnRenamesNeverDisturbOpen(t *testing.T) {
	bothKernels(t, func(t *testing.T, tr *tree) {
		tr.write("a/dir/file", "b/other")
		id, from, to := tr.id("a/dir/file"), tr.node("a"), tr.node("b")
		defer meanwhile(t, func() error {
			from, to = to, from
			return to.Rename("dir", from, "dir")
		})()
		for range 3000 {
			must(t, tr.try(id))
		}
		tr.wantSearches(0)
	})
}

func TestSearchSeesWhatMovesBehindIt(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("a/marker", "b/marker", "a/dir/file")
	id := tr.id("a/dir/file")
	tr.move("a/dir", "../dir")
	moved := false
	inodes, err := survey(t.Context(), tr.FS, 100, func(path []step, e entry) {
		// Its directory has been read by now.
		if e.name == "marker" && !moved {
			moved = true
			tr.move("../dir", path[0].name+"/dir")
		}
	})
	must(t, err)
	if !moved || !(&census{inodes: inodes}).lists(id.Inode) {
		t.Error("the file was missed")
	}
}

func TestHostRenamesNeverGiveStale(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.populate("filler", 100)
	tr.write("a/dir/file", "z/other")
	id, from, to := tr.id("a/dir/file"), tr.path("a/dir"), tr.path("z/dir")
	stop := meanwhile(t, func() error {
		from, to = to, from
		return os.Rename(to, from)
	})
	for range 30 {
		if err := tr.try(id); err != nil && !errors.Is(err, vfs.ErrBusy) {
			t.Error(err)
		}
	}
	stop()
	must(t, tr.try(id))
}

func TestRestlessTreeStillGivesStale(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("dead", "logs/a")
	id, from, to := tr.id("dead"), tr.path("logs/a"), tr.path("logs/b")
	must(t, os.Remove(tr.path("dead")))
	defer meanwhile(t, func() error {
		from, to = to, from
		return os.Rename(to, from)
	})()
	wantError(t, tr.try(id), vfs.ErrStale)
}
