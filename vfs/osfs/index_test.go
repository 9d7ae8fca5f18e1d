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
	"slices"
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
	for _, data := range damaged {
		must(t, os.Remove(indexFile))
		must(t, os.WriteFile(indexFile, data, 0o600))
		tr.start()
		for _, id := range ids {
			must(t, tr.try(id))
		}
		must(t, tr.Close())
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

// savedIndex returns a database that has branch pages and free pages.
func savedIndex(t testing.TB, count uint64) []byte {
	s := openStore(filepath.Join(t.TempDir(), "index"), slog.Default())
	for round := range uint64(3) {
		changes := map[uint64]hint{}
		for inode := range count {
			changes[inode] = hint{parent: round, name: "name"}
		}
		s.put(changes)
	}
	s.close()
	data, err := os.ReadFile(s.path)
	must(t, err)
	return data
}

func TestVerifyRefusesOnlyDamage(t *testing.T) {
	var data []byte
	for _, count := range []uint64{0, 3, 30_000, 500} {
		if data = savedIndex(t, count); !isSound(bytes.NewReader(data), int64(len(data))) {
			t.Fatalf("refused a good index of %d hints", count)
		}
	}
	// Make each branch its own child, on which bbolt would overflow the stack.
	for page := range slices.Chunk(data, os.Getpagesize()) {
		if native.Uint16(page[8:]) == branchPage {
			copy(page[pageHeader+8:], page[:8])
		}
	}
	if isSound(bytes.NewReader(data), int64(len(data))) {
		t.Error("accepted a loop")
	}
}

func FuzzStore(f *testing.F) {
	good := savedIndex(f, 300)
	f.Add(uint8(3), uint8(10), []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Add(uint8(4), uint8(0), encodeHint(hint{parent: 1, name: ".."}))
	f.Fuzz(func(t *testing.T, page, offset uint8, damage []byte) {
		data := bytes.Clone(good)
		copy(data[(int(page)*os.Getpagesize()+int(offset))%len(data):], damage)
		path := filepath.Join(t.TempDir(), "index")
		must(t, os.WriteFile(path, data, 0o600))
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
