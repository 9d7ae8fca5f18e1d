//go:build linux || darwin || freebsd

package osfs

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

func TestEvictionLosesNoID(t *testing.T) {
	for _, indexFile := range []string{"", filepath.Join(t.TempDir(), "index")} {
		const budget = 1000
		tr := newTree(t, Options{IndexFile: indexFile, IndexBytes: budget}, false)
		for _, id := range tr.populate("dir", 40) {
			must(t, tr.try(id))
		}
		if indexFile != "" {
			tr.wantSearches(0)
		}
		must(t, tr.Close())
		if tr.index.bytes > budget {
			t.Errorf("the index holds %d bytes", tr.index.bytes)
		}
	}
}

func TestIndexIsSavedInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newIndex(1, 1<<20, openStore(filepath.Join(t.TempDir(), "index"), slog.Default()))
		defer x.close()
		x.remember(1, step{2, "name"}, false)
		time.Sleep(2 * saveDelay)
		if got := x.store.get(2); got.name != "name" || got.parent != 1 {
			t.Errorf("saved %+v", got)
		}
	})
}

func TestDamagedIndexCostsOnlyTime(t *testing.T) {
	indexFile := filepath.Join(t.TempDir(), "index")
	tr := newTree(t, Options{IndexFile: indexFile}, false)
	ids := tr.populate("dir", 300)
	must(t, tr.Close())
	good, err := os.ReadFile(indexFile)
	must(t, err)
	page := os.Getpagesize()
	damaged := [][]byte{
		nil, []byte("junk"), good[:2*page], good[:3*page+1],
		bytes.ReplaceAll(good, hintsBucket, []byte("hints-v9")),
		bytes.ReplaceAll(good, []byte("dir"), []byte("../")),
	}
	random := rand.NewChaCha8([32]byte{})
	for at := 0; at < min(len(good), 10*page); at += page {
		for _, spared := range []int{0, 16} { // with and without the header of the page
			data := bytes.Clone(good)
			_, _ = random.Read(data[at+spared : at+page])
			damaged = append(damaged, data)
		}
	}
	checksum, err := os.ReadFile(checksumPath(indexFile))
	must(t, err)
	for _, data := range damaged {
		for _, crashed := range []bool{false, true} {
			must(t, os.Remove(indexFile))
			must(t, os.WriteFile(indexFile, data, 0o600))
			must(t, os.WriteFile(checksumPath(indexFile), checksum, 0o600))
			if crashed {
				must(t, os.Remove(checksumPath(indexFile)))
			}
			tr.start()
			for _, id := range ids {
				must(t, tr.try(id))
			}
			must(t, tr.Close())
		}
	}
}

func TestUnavailableIndexCostsOnlyTime(t *testing.T) {
	dir := t.TempDir()
	locked := filepath.Join(dir, "index")
	first := newTree(t, Options{IndexFile: locked}, false)
	first.write("a/file")
	id := first.id("a/file")
	for _, indexFile := range []string{locked, dir, filepath.Join(dir, "no/such/index")} {
		must(t, newTreeAt(t, first.dir, Options{IndexFile: indexFile}, false).try(id))
	}
	first.restart()
	must(t, first.try(id))
	first.wantSearches(0)
}

// savedIndex makes an index of 300 hints, closes it, and returns its path.
func savedIndex(t testing.TB) string {
	s := openStore(filepath.Join(t.TempDir(), "index"), slog.Default())
	changes := map[uint64]hint{}
	for inode := range uint64(300) {
		changes[inode] = hint{parent: 1, name: "name"}
	}
	s.put(changes)
	s.close()
	return s.path
}

func TestIndexIsKeptUnlessItsChecksumDiffers(t *testing.T) {
	for _, test := range []struct {
		name   string
		change func(checksum string) error
		kept   bool
	}{
		{"closed", func(string) error { return nil }, true},
		{"crashed", os.Remove, true},
		{"died on trial", func(checksum string) error { return os.Truncate(checksum, 0) }, false},
	} {
		path := savedIndex(t)
		must(t, test.change(checksumPath(path)))
		s := openStore(path, slog.New(slog.DiscardHandler))
		if kept := s.get(7).name == "name"; kept != test.kept {
			t.Errorf("%s: kept is %v", test.name, kept)
		}
		s.close()
	}
}

func FuzzStore(f *testing.F) {
	saved := savedIndex(f)
	good, err := os.ReadFile(saved)
	must(f, err)
	checksum, err := os.ReadFile(checksumPath(saved))
	must(f, err)
	f.Add(uint8(3), uint8(10), []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Add(uint8(4), uint8(0), encodeHint(hint{parent: 1, name: ".."}))
	f.Fuzz(func(t *testing.T, page, offset uint8, damage []byte) {
		data := bytes.Clone(good)
		copy(data[(int(page)*os.Getpagesize()+int(offset))%len(data):], damage)
		path := filepath.Join(t.TempDir(), "index")
		must(t, os.WriteFile(path, data, 0o600))
		must(t, os.WriteFile(checksumPath(path), checksum, 0o600))
		s := openStore(path, slog.New(slog.DiscardHandler))
		defer s.close()
		s.put(map[uint64]hint{7: {}, 400: {parent: 1, name: "new"}})
		for _, h := range []hint{s.get(0), s.get(150), s.get(400), decodeHint(damage)} {
			if h != (hint{}) && vfs.CheckName(h.name) != nil {
				t.Errorf("decoded %+v", h)
			}
		}
	})
}

func BenchmarkIndexOfAMillionFiles(b *testing.B) {
	for b.Loop() {
		x := newIndex(1, 128<<20, nil)
		for i := range uint64(1_000_000) {
			x.remember(1, step{i + 2, fmt.Sprintf("a-typical-%07d.txt", i)}, false)
		}
		runtime.GC()
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "MiB")
		b.ReportMetric(float64(len(x.hints)), "hints")
	}
}
