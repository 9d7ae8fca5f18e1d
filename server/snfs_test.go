package server_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

const readWrite = snfs.Reading | snfs.Writing

func (h *holder) open(file handleV2, mode snfs.Mode) *snfs.OpenResult {
	return invoke(h.caller, snfs.Open, &snfs.OpenArgs{File: file, Mode: mode})
}

// cache opens a file that must be cachable.
func (h *holder) cache(file handleV2, mode snfs.Mode) *snfs.OpenResult {
	h.t.Helper()
	result := ok(h.t, h.open(file, mode))
	equal(h.t, "CacheEnabled", result.CacheEnabled, true)
	return result
}

func (h *holder) close(file handleV2, mode snfs.Mode, clean bool) {
	h.t.Helper()
	succeeds(h.t, invoke(h.caller, snfs.Close, &snfs.CloseArgs{File: file, Mode: mode, Clean: clean}))
}

func (h *holder) writeBack(file handleV2, data string) *nfsv2.AttrResult {
	return invoke(h.caller, snfs.WriteBack, &snfs.WriteBackArgs{File: file, Data: []byte(data)})
}

func (h *holder) keepAlive() *snfs.KeepAliveResult {
	h.t.Helper()
	return ok(h.t, invoke(h.caller, snfs.KeepAlive, &h.root))
}

func (h *holder) reopen(opens ...snfs.OpenFile) *snfs.ReopenResult {
	return invoke(h.caller, snfs.Reopen, &snfs.ReopenArgs{File: h.root, Opens: opens, Last: true, Epoch: h.keepAlive().Session.Epoch})
}

func (h *holder) v2() *clientV2 { return &clientV2{h.caller, h.root} }

// delaying makes h answer callbacks, after writing data back if it is asked to.
func (h *holder) delaying(data string, stillOpen snfs.Mode) *holder {
	return h.whenCalledBack(func(args *snfs.CallbackArgs) snfs.Mode {
		if args.WriteBack {
			equal(h.t, "WRITEBACK", h.writeBack(args.File, data).Status, nfsv2.OK)
		}
		return stillOpen
	})
}

func (h *holder) wantCallbacks(want ...snfs.CallbackArgs) {
	h.t.Helper()
	if _, got := h.recalls(); !slices.Equal(got, want) {
		h.t.Errorf("callbacks: got %+v, want %+v", got, want)
	}
}

func TestSNFSVersions(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		first := h.cache(file, snfs.Reading)
		equal(t, "version", first.Version, uint64(first.Attr.CTime.Seconds)*1e6+uint64(first.Attr.CTime.Microseconds))
		equal(t, "after opening to read", h.cache(file, snfs.Reading).Version, first.Version)
		second := h.cache(file, snfs.Writing)
		equal(t, "previous", second.PreviousVersion, first.Version)
		equal(t, "opening to write makes a version", second.Version > first.Version, true)
		equal(t, "mtime", second.Attr.MTime, first.Attr.MTime)
		only := ok(t, invoke(h.caller, snfs.Open, &snfs.OpenArgs{File: file, Mode: snfs.Writing, WriteBackOnly: true}))
		equal(t, "opening to write back makes none", only.Version, second.Version)

		ok(t, invoke(h.caller, snfs.Goodbye, &h.root))
		s.reboot()
		promptly(t, func() { equal(t, "after a restart", h.cache(file, snfs.Reading).Version, second.Version) })
	})
}

func TestSNFSOpenRefusals(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		equal(t, "no mode", h.open(file, 0).Status, nfsv2.ErrInval)
		equal(t, "a directory", h.open(h.root, snfs.Writing).Status, nfsv2.ErrIsDir)
		equal(t, "a forged handle", h.open(handleV2{1}, snfs.Reading).Status, nfsv2.ErrStale)
		equal(t, "KEEPALIVE", invoke(h.caller, snfs.KeepAlive, &handleV2{1}).Status, nfsv2.ErrStale)
		h.credential = user(7, 7)
		equal(t, "another's file", h.open(file, snfs.Writing).Status, nfsv2.ErrAccess)
		equal(t, "WRITEBACK with no open", h.writeBack(file, "x").Status, snfs.ErrExpired)
		equal(t, "holds", s.CoherenceStats().Holds, 0)
	})
}

func TestSNFSWriteSharing(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		writer, reader, file := s.foreign().delaying("delayed", readWrite), s.foreign(), s.file("f", "")
		writer.cache(file, readWrite)
		ok(t, writer.v2().write(file, 0, "own"))
		opened := ok(t, reader.open(file, snfs.Reading))
		equal(t, "CacheEnabled", opened.CacheEnabled, false)
		equal(t, "size", opened.Attr.Size, 7)
		writer.wantCallbacks(snfs.CallbackArgs{File: file, WriteBack: true, Invalidate: true})
		writer.close(file, readWrite, true)
		reader.cache(file, snfs.Reading)
	})
}

func TestSNFSWritesOutliveClose(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		writer, dirty, clean := s.foreign().delaying("delayed", 0), s.file("dirty", ""), s.file("clean", "")
		for _, file := range []handleV2{dirty, clean} {
			writer.cache(file, snfs.Writing)
			writer.close(file, snfs.Writing, file == clean)
		}
		reader := s.foreign()
		equal(t, "clean", reader.cache(clean, snfs.Reading).Attr.Size, 0)
		equal(t, "dirty", reader.cache(dirty, snfs.Reading).Attr.Size, 7)
		writer.wantCallbacks(snfs.CallbackArgs{File: dirty, WriteBack: true})
	})
}

func TestSNFSOvertakenCloseIsIgnored(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		ok(t, invoke(h.caller, snfs.Open, &snfs.OpenArgs{File: file, Mode: snfs.Reading, Sequence: 5}))
		for sequence, holds := range []int{1, 1, 1, 1, 1, 0} {
			ok(t, invoke(h.caller, snfs.Close, &snfs.CloseArgs{File: file, Mode: snfs.Reading, Sequence: uint32(sequence)}))
			equal(t, "holds", s.CoherenceStats().Holds, holds)
		}
	})
}

func TestSNFSDirectoriesAreCalledBack(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h := s.foreign().delaying("", 0)
		h.cache(h.root, snfs.Reading)
		h.v2().newDir(h.root, "own")
		h.wantCallbacks()
		s.file("new", "")
		h.wantCallbacks(snfs.CallbackArgs{File: h.root, Invalidate: true})
	})
}

func TestSNFSDeadClientIsFenced(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		dead, next, file := s.foreign(), s.foreign().delaying("", 0), s.file("f", "old")
		session := dead.cache(file, readWrite).Session
		takes(t, 38*time.Second, 40*time.Second, func() { equal(t, "Inconsistent", next.cache(file, snfs.Reading).Inconsistent, true) })

		c := dead.v2()
		for what, status := range map[string]nfsv2.Status{
			"READ": c.read(file, 0, 9).Status, "WRITE": c.write(file, 0, "x").Status,
			"SETATTR": c.setAttr(file, size(0)).Status, "WRITEBACK": dead.writeBack(file, "x").Status,
		} {
			equal(t, what, status, snfs.ErrExpired)
		}
		renewed := dead.keepAlive().Session
		equal(t, "a new session in the same epoch", renewed.Epoch == session.Epoch && renewed.ID != session.ID, true)
		ok(t, dead.open(file, snfs.Reading))
		equal(t, "once reopened", c.contents(file), "old")
	})
}

func TestSNFSKeepAliveAndGoodbye(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, opened, leased := s.strict(sunrpc.TCP), s.file("f", ""), s.file("g", "")
		session := h.cache(opened, readWrite).Session
		for range 10 {
			time.Sleep(20 * time.Second)
			equal(t, "session", *h.keepAlive(), snfs.KeepAliveResult{Session: session})
		}
		ok(t, h.writeBack(opened, "kept"))
		h.lease(leased, writeLease)
		ok(t, invoke(h.caller, snfs.Goodbye, &h.root))
		promptly(t, func() { equal(t, "contents", s.plain.contents(opened)+s.plain.contents(leased), "kept") })
		h.wantCallbacks()
		equal(t, "evictions", h.evicted(), 0)
	})
}

func TestSNFSCrowdedTableAsksForFilesBack(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h := s.foreign().delaying("", 0)
		for i := range 8 {
			h.cache(s.file(fmt.Sprint(i), ""), snfs.Reading)
		}
		time.Sleep(2 * time.Second)
		_, callbacks := h.recalls()
		equal(t, "asked", len(callbacks) > 0 && callbacks[0].Relinquish, true)
		h.cache(s.file("more", ""), snfs.Reading)
	}, func(c *server.Config) { c.Coherence.MaxHolds = 8 })
}

func TestSNFSReopenEndsTheGraceEarly(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		a, b, stranger, file := s.foreign().delaying("delayed", 0), s.foreign(), s.foreign(), s.file("f", "")
		open := snfs.OpenFile{File: file, Mode: readWrite}
		before := a.cache(file, readWrite).Session
		b.keepAlive()
		for range 2 { // what was reopened outlives a second crash too
			s.reboot()
			alive := a.keepAlive()
			equal(t, "told to reopen", alive.Reopen && alive.Session.Epoch != before.Epoch, true)
			equal(t, "OPEN", b.open(file, snfs.Reading).Status, snfs.ErrTryLater)
			equal(t, "WRITEBACK before REOPEN", a.writeBack(file, "x").Status, snfs.ErrTryLater)
			ok(t, invoke(a.caller, snfs.Reopen, &snfs.ReopenArgs{File: a.root, Last: true, Epoch: before.Epoch}))
			equal(t, "awaited after a Last for another run", a.keepAlive().Reopen, true)
			equal(t, "REOPEN", *a.reopen(open), snfs.ReopenResult{Session: alive.Session})
			equal(t, "recovering while one is awaited", s.CoherenceStats().Recovering, true)
			ok(t, b.reopen())
			equal(t, "recovering", s.CoherenceStats().Recovering, false)
		}
		equal(t, "a stranger's REOPEN", stranger.reopen(open).Status, snfs.ErrExpired)
		promptly(t, func() { equal(t, "the restored open is called back", b.cache(file, snfs.Reading).Attr.Size, 7) })
	})
}

func TestSNFSGraceEndsWithoutTheMissingClient(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "old")
		h.cache(file, readWrite)
		s.reboot()
		takes(t, 37*time.Second, 50*time.Second, func() { ok(t, s.plain.write(file, 0, "new")) })
		equal(t, "REOPEN", h.reopen(snfs.OpenFile{File: file, Mode: readWrite}).Status, snfs.ErrExpired)
		equal(t, "WRITEBACK", h.writeBack(file, "late").Status, snfs.ErrExpired)
		equal(t, "contents", s.plain.contents(file), "new")
	})
}
