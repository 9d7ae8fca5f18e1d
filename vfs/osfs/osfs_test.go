//go:build linux || darwin || freebsd

package osfs

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// checkContract also looks for leaked descriptors, as the contract exercises every method.
func checkContract(t *testing.T, tr *tree) {
	descriptors := func() int {
		tr.searcher.running.Wait()
		tr.pins.sweep() // the first sweep notes what is in use, and the second drops it
		tr.pins.sweep()
		open, err := os.ReadDir("/dev/fd")
		must(t, err)
		return len(open)
	}
	before := descriptors()
	must(t, vfstest.Check(t.Context(), tr.FS))
	wantError(t, tr.try(vfs.ID{Inode: 1 << 39}), vfs.ErrStale)
	if after := descriptors(); after > before {
		t.Errorf("%d descriptors became %d", before, after)
	}
}

func TestContract(t *testing.T) { bothKernels(t, checkContract) }

func TestContractAsUser(t *testing.T) {
	if !ranAsUser(t) {
		bothKernels(t, checkContract)
	}
}

func TestNewRefuses(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("file")
	_, err := New(tr.path("missing"), Options{})
	wantError(t, err, fs.ErrNotExist)
	_, err = New(tr.path("file"), Options{})
	wantError(t, err, unix.ENOTDIR)
}

func TestCreateSetsOwnerAndModeDespiteUmask(t *testing.T) {
	defer unix.Umask(unix.Umask(0o077))
	tr := newTree(t, Options{}, false)
	root := tr.node("")
	for _, kind := range []vfs.Type{vfs.Regular, vfs.Directory} {
		n, err := root.Create(fmt.Sprint(kind), vfs.Spec{Type: kind, Mode: 0o4777, UID: 1234, GID: 5678})
		must(t, err)
		attr := n.Attr()
		n.Close()
		owned := attr.UID == 1234 && attr.GID == 5678
		if attr.Mode != 0o4777 || owned == tr.Traits().FixedOwner {
			t.Errorf("created %+v", attr)
		}
	}
	if mask := unix.Umask(0o077); mask != 0o077 {
		t.Errorf("the umask became %o", mask)
	}
}

func TestNewFileHasNoSetIDUntilItHasItsOwner(t *testing.T) {
	tr := newTree(t, Options{}, false)
	n, err := tr.node("").(*node).make("file", vfs.Spec{Type: vfs.Regular, Mode: 0o6755, UID: 1234})
	must(t, err)
	defer n.Close()
	if n.attr.Mode&(vfs.SetUID|vfs.SetGID) != 0 {
		t.Errorf("born with mode %o", n.attr.Mode)
	}
}

func TestOwnerIgnoresMode(t *testing.T) {
	if ranAsUser(t) {
		return
	}
	tr := newTree(t, Options{}, false)
	for _, mode := range []vfs.Mode{0o444, 0o200, 0} {
		name := fmt.Sprint(mode)
		tr.write(name)
		must(t, os.Chmod(tr.path(name), os.FileMode(mode)))
		id, watcher := tr.id(name), tr.node(name)
		checkMode := func() error {
			if attr, err := watcher.Stat(); err != nil || attr.Mode != mode {
				return fmt.Errorf("mode %o, want %o: %w", attr.Mode, mode, err)
			}
			return nil
		}
		with := func(use func(vfs.Node) error) {
			n, err := tr.Open(t.Context(), id, vfs.ForMetadata)
			must(t, err)
			defer n.Close()
			must(t, use(n))
		}
		stop := meanwhile(t, checkMode)
		got := make([]byte, 8)
		for range 200 {
			with(func(n vfs.Node) error { return n.WriteAt([]byte("abcdef"), 0) })
			with(func(n vfs.Node) error { return n.SetAttr(vfs.Changes{Size: new(uint64(3))}) })
			with(func(n vfs.Node) error { count, err := n.ReadAt(got, 0); got = got[:count]; return err })
		}
		with(vfs.Node.Sync)
		stop()
		must(t, checkMode())
		if string(got) != "abc" {
			t.Errorf("read %q", got)
		}
	}
}

func TestPathBeyondPathMax(t *testing.T) {
	bothKernels(t, func(t *testing.T, tr *tree) {
		dir := tr.node("")
		for range 40 {
			var err error
			dir, err = dir.Create(strings.Repeat("n", 255), vfs.Spec{Type: vfs.Directory, Mode: 0o755})
			must(t, err)
			defer dir.Close()
		}
		must(t, tr.try(dir.Attr().ID))
		tr.wantSearches(0)
		tr.restart()
		must(t, tr.try(dir.Attr().ID))
	})
}

func BenchmarkOpen(b *testing.B) {
	tr := newTree(b, Options{}, false)
	tr.write("a/b/file")
	id := tr.id("a/b/file")
	b.ReportAllocs()
	for b.Loop() {
		if err := tr.try(id); err != nil {
			b.Fatal(err)
		}
	}
}
