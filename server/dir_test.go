package server_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// fill creates empty files straight in the top of a backend.
func fill(t *testing.T, fs vfs.FS, count int) {
	dir := must(fs.Open(t.Context(), fs.Root(), vfs.ForMetadata))
	defer dir.Close()
	for i := range count {
		must(dir.Create(fmt.Sprint("file", i), vfs.Spec{Type: vfs.Regular, Mode: 0o644})).Close()
	}
}

func TestRecursiveDeleteMissesNothing(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		dir := c.newDir(c.root, "dir")
		for i := range 40 {
			ok(t, c.create(dir, fmt.Sprint(i)))
		}
		entries := c.list(dir, 128, func(piece *nfsv2.ReadDirResult) {
			for _, entry := range piece.Entries {
				if entry.Name[0] != '.' {
					succeeds(t, c.remove(dir, entry.Name))
				}
			}
		})
		equal(t, "entries", len(entries), 42)
		equal(t, "RMDIR", c.rmdir(c.root, "dir"), nfsv2.OK)
	})
}

func TestCookiesOutliveTheServer(t *testing.T) {
	config := exporting(newMemFS())
	config.StateDir = t.TempDir()
	fill(t, config.Exports[0].FS, 50)
	s := start(t, config)
	c := s.mountV2()
	entries := c.list(c.root, 8192)
	check(s.Close())
	c.caller = start(t, config).dial(sunrpc.TCP)
	if rest := c.readDir(c.root, entries[20].Cookie, 8192).Entries; !slices.Equal(rest, entries[21:]) {
		t.Errorf("got %v, want %v", rest, entries[21:])
	}
	for _, cookie := range []uint32{entries[51].Cookie, 1<<31 - 1, 1<<32 - 1} {
		if piece := ok(t, c.readDir(c.root, cookie, 1024)); !piece.EOF || len(piece.Entries) != 0 {
			t.Errorf("after cookie %d: %v", cookie, piece)
		}
	}
}

func TestListingFitsItsCount(t *testing.T) {
	fs := newMemFS()
	fill(t, fs, 500)
	c := serve(t, fs).mountV2()
	for _, count := range []uint32{36, 37, 63, 1024, 3072, 8192, 1<<32 - 1} {
		entries := c.list(c.root, count, func(piece *nfsv2.ReadDirResult) {
			if n := len(must(xdr.Append(nil, piece))); n > int(min(count, 8192)) {
				t.Errorf("asked for %d bytes, got %d", count, n)
			}
		})
		equal(t, fmt.Sprint("entries with count ", count), len(entries), 502)
	}
	for _, count := range []uint32{0, 31} {
		equal(t, "no room for an entry", c.readDir(c.root, 0, count).Status, nfsv2.ErrInval)
	}
}

func TestDotAndDotDot(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		dir := c.newDir(c.root, "dir")
		for child, parent := range map[handleV2]handleV2{c.root: c.root, dir: c.root, c.newDir(dir, "sub"): dir} {
			equal(t, ".", c.find(child, "."), child)
			equal(t, "..", c.find(child, ".."), parent)
			entries := c.list(child, 1024)
			equal(t, "listed .", entries[0], nfsv2.Entry{Name: ".", FileID: c.attr(child).FileID, Cookie: 1})
			equal(t, "listed ..", entries[1], nfsv2.Entry{Name: "..", FileID: c.attr(parent).FileID, Cookie: 2})
		}
		equal(t, "MKDIR ..", c.mkdir(dir, "..").Status, nfsv2.ErrExist)
	})
}

func TestLargeInodesGetSmallDistinctFileIDs(t *testing.T) {
	spy := newSpy()
	spy.inodeBase = 1<<40 - 50 // so that one has 32 low bits of zero
	fill(t, spy, 100)
	c := serve(t, spy).mountV2()
	seen := map[uint32]bool{0: true}
	for _, entry := range c.list(c.root, 1024)[1:] {
		if seen[entry.FileID] || entry.Cookie >= 1<<31 {
			t.Errorf("bad fileid or cookie: %v", entry)
		}
		seen[entry.FileID] = true
		equal(t, entry.Name, ok(t, c.lookup(c.root, entry.Name)).Attr.FileID, entry.FileID)
	}
}

func TestNamesAreBytes(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		names := []string{"caf\xe9", "caf\u00e9", "cafe\u0301", "CAF\xe9", " \n\\", strings.Repeat("n", 255)}
		for _, name := range names {
			c.newFile(c.root, name, name)
		}
		entries := c.list(c.root, 1024)[2:]
		equal(t, "entries", len(entries), len(names))
		for _, entry := range entries {
			equal(t, "contents", c.contents(c.find(c.root, entry.Name)), entry.Name)
		}
	})
}

func TestHugeChangingDirectoryListsInLinearWork(t *testing.T) {
	const files = 100_000
	spy := newSpy()
	fill(t, spy.FS, files)
	c := serve(t, spy, trusting).mountV2()
	early := c.find(c.root, "file0")
	pieces, seen := 0, map[string]int{}
	for _, entry := range c.list(c.root, 8192, func(*nfsv2.ReadDirResult) {
		pieces++
		ok(t, c.create(c.root, fmt.Sprint("new", pieces)))
		succeeds(t, c.remove(c.root, fmt.Sprint("file", pieces)))
	}) {
		if seen[entry.Name]++; seen[entry.Name] > 1 {
			t.Fatalf("%s is listed twice", entry.Name)
		}
	}
	for i := pieces + 1; i < files; i++ {
		if seen[fmt.Sprint("file", i)] == 0 {
			t.Fatalf("file%d is missing", i)
		}
	}
	// Once is usual. A slow machine may read again, but nowhere near once a piece.
	if read := spy.entriesRead(); read < files || read > 8*files {
		t.Errorf("%d entries were read for %d pieces", read, pieces)
	}
	equal(t, "a handle from before", c.getAttr(early).Status, nfsv2.OK)
}
