package server_test

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestV3WCCBracketsEachChange(t *testing.T) {
	onEachBackendV3(t, func(t *testing.T, c *clientV3) {
		file, dir := c.newFile(c.root, "f", "data"), c.newDir("d", 0o755)
		brackets := func(name string, h handleV3, want nfsv3.Status, change func() (nfsv3.Status, nfsv3.WCC)) {
			// An old mtime makes a change show, however coarse the clock.
			before := ok(t, c.setAttr(h, nfsv3.NewAttr{MTime: nfsv3.NewTime{How: nfsv3.ClientTime}})).WCC.After
			status, wcc := change()
			equal(t, name, status, want)
			equal(t, name+" before", wcc.Before, nfsv3.PreOpAttr{Present: true, Size: before.Size, MTime: before.MTime, CTime: before.CTime})
			equal(t, name+" after", wcc.After, nfsv3.OptionalAttr{Present: true, Attr: c.attr(h)})
		}
		type (
			status = nfsv3.Status
			wcc    = nfsv3.WCC
		)
		made := func(r *nfsv3.CreateResult) (status, wcc) { return r.Status, r.DirWCC }
		changed := func(r *nfsv3.WCCResult) (status, wcc) { return r.Status, r.WCC }
		brackets("WRITE", file, 0, func() (status, wcc) { r := c.write(file, 4, "x", nfsv3.Unstable); return r.Status, r.WCC })
		brackets("COMMIT", file, 0, func() (status, wcc) { r := c.commit(file); return r.Status, r.WCC })
		brackets("SETATTR", file, 0, func() (status, wcc) { return changed(c.setAttr(file, sizeV3(1))) })
		for _, want := range []status{nfsv3.OK, nfsv3.ErrExist} {
			brackets("CREATE", dir, want, func() (status, wcc) { return made(c.create(dir, "a", nfsv3.Guarded, modeV3(0o600))) })
			brackets("MKDIR", dir, want, func() (status, wcc) { return made(c.mkdir(dir, "b", 0o700)) })
			brackets("SYMLINK", c.root, want, func() (status, wcc) { return made(c.symlink("s", "t")) })
			brackets("MKNOD", c.root, want, func() (status, wcc) { return made(c.mknod("p", nfsv3.TypeFIFO, nfsv3.Device{})) })
			brackets("LINK", dir, want, func() (status, wcc) {
				r := c.link(file, in(dir, "l"))
				equal(t, "links", r.Attr.NLink, 2)
				return r.Status, r.DirWCC
			})
		}
		for _, want := range []status{nfsv3.OK, nfsv3.ErrNoEnt} {
			brackets("REMOVE", dir, want, func() (status, wcc) { return changed(c.remove(dir, "a")) })
			brackets("RMDIR", dir, want, func() (status, wcc) { return changed(invoke(c.caller, nfsv3.Rmdir, new(in(dir, "b")))) })
			brackets("RENAME from", dir, want, func() (status, wcc) { r := c.rename(in(dir, "l"), in(c.root, "l")); return r.Status, r.FromWCC })
			brackets("RENAME to", dir, want, func() (status, wcc) { r := c.rename(in(c.root, "s"), in(dir, "s")); return r.Status, r.ToWCC })
		}
		equal(t, "failed LOOKUP", *c.lookup(dir, "no"), nfsv3.LookupResult{
			Status: nfsv3.ErrNoEnt, DirAttr: nfsv3.OptionalAttr{Present: true, Attr: c.attr(dir)},
		})
	})
}

func TestV3UncheckedCreateOpensWhatExists(t *testing.T) {
	onEachBackendV3(t, func(t *testing.T, c *clientV3) {
		file := c.newFile(c.root, "f", "data")
		again := ok(t, c.create(c.root, "f", nfsv3.Unchecked, modeV3(0o600)))
		equal(t, "same file, untouched", fmt.Sprint(again.File.Handle, again.Attr.Size, again.Attr.Mode), fmt.Sprint(file, 4, 0o644))
		equal(t, "truncated", ok(t, c.create(c.root, "f", nfsv3.Unchecked, sizeV3(0))).Attr.Size, 0)
		c.newDir("d", 0o755)
		equal(t, "over a directory", c.create(c.root, "d", nfsv3.Unchecked, sizeV3(0)).Status, nfsv3.ErrExist)
	})
}

func TestV3ExclusiveCreateSurvivesARestart(t *testing.T) {
	for _, fs := range []vfs.FS{newMemFS(), newOSFS(t, t.TempDir())} {
		config, mine := exporting(fs, trusting), nfsv3.Verifier{1, 2, 3, 4, 5, 6, 7, 8}
		config.StateDir = t.TempDir()
		first := start(t, config)
		file := ok(t, first.mountV3().createExclusive("lock", mine)).File
		check(first.Close())
		c := start(t, config).mountV3()
		equal(t, "repeat", ok(t, c.createExclusive("lock", mine)).File, file)
		for bit := range 64 {
			other := mine
			other[bit/8] ^= 1 << (bit % 8)
			equal(t, "another verifier", c.createExclusive("lock", other).Status, nfsv3.ErrExist)
		}
		ok(t, c.write(file.Handle, 0, "in use", nfsv3.FileSync))
		equal(t, "once in use", c.createExclusive("lock", mine).Status, nfsv3.ErrExist)
	}
}

func TestV3Mknod(t *testing.T) {
	c := serve(t, newMemFS(), trusting).mountV3()
	device := nfsv3.Device{Major: 259, Minor: 70000}
	for kind, want := range map[nfsv3.FileType]nfsv3.Device{nfsv3.TypeBlock: device, nfsv3.TypeChar: device, nfsv3.TypeSocket: {}, nfsv3.TypeFIFO: {}} {
		got := ok(t, c.mknod(kind.String(), kind, device)).Attr
		equal(t, "made", fmt.Sprint(got.Type, got.RDev, got.Mode), fmt.Sprint(kind, want, 0o666))
	}
	for _, kind := range []nfsv3.FileType{0, nfsv3.TypeRegular, nfsv3.TypeDir, nfsv3.TypeSymlink, 99} {
		equal(t, kind.String(), c.mknod("x", kind, device).Status, nfsv3.ErrBadType)
	}
	equal(t, "huge number", c.mknod("x", nfsv3.TypeChar, nfsv3.Device{Major: 4097}).Status, nfsv3.ErrInval)
	ok(t, c.setAttr(c.root, modeV3(0o777)))
	equal(t, "a user's device", c.as(user(7, 7)).mknod("x", nfsv3.TypeChar, device).Status, nfsv3.ErrPerm)
}

func TestV3ListingsFitTheirCounts(t *testing.T) {
	onEachBackendV3(t, func(t *testing.T, c *clientV3) {
		const files = 30
		for i := range files {
			c.newFile(c.root, fmt.Sprintf("%0*d", i+1, i), "")
		}
		for _, counts := range [][2]int{{120, 8192}, {8192, 600}, {0, 1024}} {
			seen := 0
			for cookie, eof := uint64(0), false; !eof; {
				piece, dirBytes := ok(t, c.readDirPlus(c.root, cookie, uint32(counts[0]), uint32(counts[1]))), 0
				for _, entry := range piece.Entries {
					found := ok(t, c.lookup(c.root, entry.Name))
					equal(t, entry.Name, fmt.Sprint(entry.File.Handle, entry.FileID, entry.Attr.CTime), fmt.Sprint(found.File, found.Attr.FileID, found.Attr.CTime))
					cookie, seen, dirBytes = entry.Cookie, seen+1, dirBytes+nfsv3.EntrySize(entry.Name)
				}
				equal(t, "fits", len(must(xdr.Append(nil, piece))) <= counts[1] && (counts[0] == 0 || dirBytes <= counts[0]), true)
				eof = piece.EOF
			}
			equal(t, "entries", seen, files+2)
		}
		equal(t, "tiny READDIR", c.readDir(c.root, 0, 120).Status, nfsv3.ErrTooSmall)
		equal(t, "tiny READDIRPLUS", c.readDirPlus(c.root, 0, 200, 200).Status, nfsv3.ErrTooSmall)
		equal(t, "past the end", ok(t, c.readDir(c.root, 1<<40, 512)).EOF, true)

		// As rm -r does it, and with a verifier that the server never gave.
		for cookie, eof := uint64(0), false; !eof; {
			piece := ok(t, c.readDir(c.root, cookie, 300))
			equal(t, "fits", len(must(xdr.Append(nil, piece))) <= 300, true)
			for _, entry := range piece.Entries {
				if cookie = entry.Cookie; entry.Name[0] != '.' {
					ok(t, c.remove(c.root, entry.Name))
				}
			}
			eof = piece.EOF
		}
		equal(t, "left", len(c.readDir(c.root, 0, 8192).Entries), 2)
	})
}

func TestV3ReadDirPlusHoldsFewNodesAndNeedsSearch(t *testing.T) {
	var crowded atomic.Bool
	spy := newSpy()
	spy.alter = func(*vfs.Attr) { crowded.CompareAndSwap(false, spy.open.Load() > 3) }
	c := serve(t, spy, trusting).mountV3()
	dir := c.newDir("d", 0o744)
	for i := range 50 {
		c.newFile(dir, fmt.Sprint(i), "")
	}
	equal(t, "entries", len(c.readDirPlus(dir, 0, 1<<20, 1<<20).Entries), 52)
	equal(t, "many nodes open", crowded.Load(), false)
	names := ok(t, c.as(user(7, 7)).readDirPlus(dir, 0, 1<<20, 1<<20)).Entries
	equal(t, "names without search permission", len(names), 52)
	for _, entry := range names {
		equal(t, "more than a name", entry.Attr.Present || entry.File.Present, false)
	}
	plain := serve(t, spy, server.Rule{NoReadDirPlus: true}).mountV3()
	equal(t, "turned off", plain.readDirPlus(plain.root, 0, 4096, 4096).Status, nfsv3.ErrNotSupp)
}

func TestV3FileIDsAreLimitedOnRequest(t *testing.T) {
	for _, limited := range []bool{false, true} {
		spy := newSpy()
		spy.inodeBase = 1 << 40
		config := exporting(spy, trusting)
		config.FileIDs32 = limited
		c := start(t, config).mountV3()
		id := c.attr(c.newFile(c.root, "f", "")).FileID
		equal(t, "fits in 32 bits", id < 1<<32, limited)
		equal(t, "READDIR", c.readDir(c.root, 0, 4096).Entries[2].FileID, id)
		equal(t, "READDIRPLUS", c.readDirPlus(c.root, 0, 4096, 4096).Entries[2].FileID, id)
	}
}

func TestV3NamesDoNotCrossExports(t *testing.T) {
	config := exporting(newMemFS(), trusting)
	config.Exports = append(config.Exports, server.Export{Path: "/other", FS: newMemFS(), Rules: []server.Rule{trusting}})
	c := start(t, config).mountV3()
	other := ok(t, c.mnt("/other")).Handle
	equal(t, "LINK", c.link(c.newFile(c.root, "f", ""), in(handleV3(other[:]), "f")).Status, nfsv3.ErrXDev)
	equal(t, "RENAME", c.rename(in(c.root, "f"), in(handleV3(other[:]), "f")).Status, nfsv3.ErrXDev)
}
