package serve

import (
	"errors"
	"log/slog"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
)

func TestBackendsAcrossReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &backends{stateDir: t.TempDir(), logger: slog.Default(), open: make(map[tree]*backend)}
		defer b.close()
		export := func(dir string, verdict error) vfs.FS {
			t.Helper()
			list := []server.Export{{Path: dir}}
			if err := b.export(list, func([]server.Export) error { return verdict }); !errors.Is(err, verdict) {
				t.Fatal(err)
			}
			return list[0].FS
		}
		openAfter := func(wait time.Duration, want int) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			b.mu.Lock()
			defer b.mu.Unlock()
			if len(b.open) != want {
				t.Fatalf("%d backends are open, want %d", len(b.open), want)
			}
		}
		one, two := t.TempDir(), t.TempDir()

		first := export(one, nil)
		export(two, errors.New("refused"))
		openAfter(0, 1)
		export(two, nil)
		openAfter(retireAfter/2, 2)
		if export(one, nil) != first {
			t.Error("a retiring backend was not reused")
		}
		openAfter(retireAfter, 1)
		if export(one, nil) != first {
			t.Error("an exported backend was closed")
		}

		if err := errors.Join(os.Rename(one, one+".old"), os.Mkdir(one, 0o700)); err != nil {
			t.Fatal(err)
		}
		if export(one, nil) == first {
			t.Error("a directory that was replaced is still served")
		}
	})
}
