package osfs

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

type receivedAt struct {
	context.Context
	when time.Time
}

func (r receivedAt) Received() time.Time { return r.when }

func TestALookAtADirectoryServesOnlyCallsThatCameBeforeIt(t *testing.T) {
	for _, moved := range []string{"a", "a/b"} {
		tr := newTree(t, Options{}, false)
		tr.write("a/b/f")
		id, early := tr.pinned("a/b/f"), receivedAt{t.Context(), time.Now()}
		n, err := tr.Open(early, id, vfs.ForMetadata)
		must(t, err)
		n.Close()

		tr.move(moved, "../out")
		must(t, os.Symlink(tr.path("../out"), tr.path(moved)))
		if n, err = tr.Open(early, id, vfs.ForMetadata); err != nil {
			t.Fatalf("a call from before %s was moved looked again: %v", moved, err)
		}
		n.Close()
		_, err = tr.Open(receivedAt{t.Context(), time.Now()}, id, vfs.ForMetadata)
		wantError(t, err, vfs.ErrStale)
	}
}
