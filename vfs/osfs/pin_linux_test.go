package osfs

import (
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// pinned looks a path up, and requires that it is then served from a pin.
func (tr *tree) pinned(path string) vfs.ID {
	id := tr.id(path)
	if tr.host.scheme != byHandle || !tr.mayPin(&node{attr: vfs.Attr{Type: vfs.Regular}}, 0) && pinsInUse.Load() == 0 {
		tr.t.Skip("nothing is pinned on the file system of the temporary directory")
	}
	n := tr.openPinned(tr.t.Context(), id)
	if n == nil {
		tr.t.Fatalf("%s is not pinned", path)
	}
	defer n.Close()
	_, err := n.ReadAt(make([]byte, 1), 0)
	must(tr.t, err)
	return id
}

func TestPinnedFileIsStaleOnceTheHostTakesItAway(t *testing.T) {
	for name, change := range map[string]func(tr *tree, path string){
		"moved out": func(tr *tree, path string) { tr.move(path, "../out") },
		"removed":   func(tr *tree, path string) { must(tr.t, os.RemoveAll(tr.path(path))) },
		"replaced":  func(tr *tree, path string) { tr.move(path, "../out"); tr.write("a/b/f") },
		"linked to": func(tr *tree, path string) {
			tr.move(path, "../out")
			must(tr.t, os.Symlink(tr.path("../out"), tr.path(path)))
		},
	} {
		for _, path := range []string{"a", "a/b", "a/b/f"} {
			t.Run(name+" "+path, func(t *testing.T) {
				tr := newTree(t, Options{}, false)
				tr.write("a/b/f")
				id := tr.pinned("a/b/f")
				change(tr, path)
				wantError(t, tr.try(id), vfs.ErrStale)
			})
		}
	}
}

func TestPinnedFileIsNeverOld(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("a/f", "other")
	id := tr.pinned("a/f")
	when := time.Unix(1e9, 5)
	must(t, os.WriteFile(tr.path("a/f"), []byte("longer"), 0))
	must(t, os.Chmod(tr.path("a/f"), 0o600))
	must(t, os.Chtimes(tr.path("a/f"), when, when))
	must(t, os.Link(tr.path("a/f"), tr.path("link")))
	opened, err := tr.Open(t.Context(), id, vfs.ForMetadata)
	must(t, err)
	defer opened.Close()
	found, err := tr.node("a").Lookup("f")
	must(t, err)
	defer found.Close()
	for _, n := range []vfs.Node{opened, found} {
		got := n.Attr()
		fresh, err := n.Stat()
		must(t, err)
		if got != fresh || got.Size != 6 || got.Mode != 0o600 || got.Links != 2 || !got.Modified.Equal(when) {
			t.Errorf("got %+v, and the host has %+v", got, fresh)
		}
	}
	other := tr.id("other")
	tr.move("other", "a/f")
	if got := tr.id("a/f"); got != other {
		t.Errorf("the name leads to %v, not to its new file %v", got, other)
	}
}

func TestPinsKeepToTheirLimitAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const room = 5
		before := pinsInUse.Load()
		tr := newTree(t, Options{}, false)
		tr.write("busy")
		busy := tr.pinned("busy")
		taken := pinLimit() - pinsInUse.Load() - room
		pinsInUse.Add(taken)
		for i := range 3 * room {
			tr.write(fmt.Sprint(i))
			must(t, tr.try(tr.id(fmt.Sprint(i))))
		}
		if got := pinsInUse.Add(-taken) + taken; got != pinLimit() {
			t.Errorf("%d pins, with a limit of %d", got, pinLimit())
		}
		for range 5 {
			time.Sleep(pinLifetime / 2)
			must(t, tr.try(busy))
		}
		if got := pinsInUse.Load() - before; got != 2 {
			t.Errorf("%d pins, want the busy file and its directory", got)
		}
		time.Sleep(2 * pinLifetime)
		if got := pinsInUse.Load() - before; got != 0 {
			t.Errorf("%d pins outlived their use", got)
		}
	})
}
