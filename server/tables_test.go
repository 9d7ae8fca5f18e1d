package server

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/state"
)

func TestCollidingFileIDsStayApartAcrossRestarts(t *testing.T) {
	store, e := state.InMemory(), &export{id: 1}
	load := func() *fileIDs {
		f, err := loadFileIDs(store, slog.Default())
		if err != nil {
			t.Fatal(err)
		}
		return f
	}
	const count = 300_000 // enough for about twenty collisions
	inode := func(i int) uint64 { return uint64(i)*uint64(i)*2654435761 + 1<<32 }
	first, given, seen := load(), make([]uint32, count), map[uint32]bool{}
	for i := range given {
		given[i] = first.of(e, inode(i))
		seen[given[i]] = true
	}
	if len(seen) != count {
		t.Errorf("%d inodes share %d fileids", count, len(seen))
	}
	second := load()
	if stored := len(second.owners); stored == 0 || stored > 200 {
		t.Errorf("%d fileids are stored; want just those that collided", stored)
	}
	for i, want := range slices.Backward(given) {
		if got := second.of(e, inode(i)); got != want {
			t.Fatalf("the fileid of %d went from %d to %d", inode(i), want, got)
		}
	}
}

func TestNoticesAreLimitedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var text strings.Builder
		s := &Server{logger: slog.New(slog.NewTextHandler(&text, nil))}
		notice := func(host int) { s.notice(slog.LevelWarn, netip.AddrFrom4([4]byte{192, 0, 2, byte(host)}), "refused") }
		for host := range 100 {
			notice(host)
		}
		if lines := strings.Count(text.String(), "\n"); lines != noticesPerPeriod {
			t.Errorf("%d lines in one period", lines)
		}
		time.Sleep(noticePeriod + time.Second)
		notice(0)
		if !strings.HasSuffix(text.String(), "suppressed_before=70\n") {
			t.Errorf("the next period does not tell what was left out:\n%s", &text)
		}
	})
}
