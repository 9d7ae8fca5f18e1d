package conformance

import "bytes"

// use2 is a procedure, and its arguments with a given handle in one place. The check's
// directory has a file "f".
type use2 struct {
	id, name   string
	procedure  int
	wantsDir   bool
	withHandle func(c client2, h raw) raw
}

func followedBy2(rest ...any) func(client2, raw) raw {
	return func(_ client2, h raw) raw { return pack(h, rest) }
}

var (
	fileUses2 = []use2{
		{"getattr", "GETATTR of", procGetattr2, false, followedBy2()},
		{"setattr", "SETATTR of", procSetattr2, false, followedBy2(sattr2{"mode": 0o644}.raw())},
		{"readlink", "READLINK of", procReadlink2, false, followedBy2()},
		{"read", "READ of", procRead2, false, followedBy2(0, 16, 0)},
		{"write", "WRITE of", procWrite2, false, followedBy2(0, 0, 0, "x")},
		{"link-from", "LINK from", procLink2, false, func(c client2, h raw) raw { return pack(h, c.dir, "x") }},
		{"statfs", "STATFS of", procStatfs2, false, followedBy2()},
	}
	dirUses2 = []use2{
		{"lookup", "LOOKUP in", procLookup2, true, followedBy2("x")},
		{"create", "CREATE in", procCreate2, true, followedBy2("x", sattr2{"mode": 0o644}.raw())},
		{"remove", "REMOVE in", procRemove2, true, followedBy2("x")},
		{"rename-from", "RENAME from", procRename2, true, func(c client2, h raw) raw { return pack(h, "x", c.dir, "y") }},
		{"rename-to", "RENAME into", procRename2, true, func(c client2, h raw) raw { return pack(c.dir, "f", h, "x") }},
		{"link-to", "LINK into", procLink2, true, func(c client2, h raw) raw { return pack(c.trial.dir().child("f").v2(), h, "x") }},
		{"symlink", "SYMLINK in", procSymlink2, true, followedBy2("x", "y", sattr2{}.raw())},
		{"mkdir", "MKDIR in", procMkdir2, true, followedBy2("x", sattr2{"mode": 0o755}.raw())},
		{"rmdir", "RMDIR in", procRmdir2, true, followedBy2("x")},
		{"readdir", "READDIR of", procReaddir2, true, followedBy2(0, 1024)},
	}
)

// staleOrHolds is for a file that has lost its last name. It may linger, if the server
// has kept it open since it was written, as Linux does.
func (c client2) staleOrHolds(file raw, contents string) {
	r := c.call(procRead2, file, 0, len(contents), 0)
	if peek := *r; peek.word("status").isSet() {
		refused2(r, stale2)
		return
	}
	a, data := readres2(r)
	data.equals([]byte(contents))
	a.nlink.is(0)
}

func staleCheck2(use use2) Check {
	return check2("stale."+use.id, Required, "2.3.1", use.name+" a removed object is NFSERR_STALE", func(c client2) {
		c.file("f", "")
		var gone raw
		if use.wantsDir {
			gone = c.subdir("gone")
			c.do(procRmdir2, c.dir, "gone")
		} else {
			gone = c.file("gone", "")
			c.do(procRemove2, c.dir, "gone")
		}
		refused2(c.call(use.procedure, use.withHandle(c, gone)), stale2)
		c.lists(c.dir, "f")
	})
}

var (
	_ = register(family2(fileUses2, staleCheck2)...)
	_ = register(family2(dirUses2, staleCheck2)...)
	_ = register(family2(dirUses2, func(use use2) Check {
		return check2("notdir."+use.id, Required, "2.3.1", use.name+" a regular file is NFSERR_NOTDIR", func(c client2) {
			c.file("f", "")
			plain := c.file("plain", "data")
			c.setattr(plain, sattr2{"mode": 0o777}) // so that NFSERR_ACCES is no answer
			refused2(c.call(use.procedure, use.withHandle(c, plain)), notdir2)
			c.lists(c.dir, "f", "plain")
		})
	})...)
)

var _ = register(
	// An altered real handle might be someone else's file, so this one is plain junk.
	readOnly2("handle.forged", Expected, "2.3.1", "A handle that the server never issued is NFSERR_STALE", func(c client2) {
		refused2(c.call(procGetattr2, raw(bytes.Repeat([]byte("junk"), handleSize2/4))), stale2)
	}),
	readOnly2("handle.other-socket", Required, "1.3, 2.3.3", "A handle works from a new socket", func(c client2) {
		id := c.getattr(c.dir).fileid.value
		client2{peer: c.trial.dial(nfs2)}.getattr(c.dir).fileid.is(id)
	}),
	check2("handle.one-per-file", Expected, "2.3.3", "CREATE and LOOKUP give the same bytes, which clients compare", func(c client2) {
		file, _ := c.create("f", sattr2{"mode": 0o644})
		r := c.call(procLookup2, c.dir, "f").status(ok2)
		r.fixed("file handle", handleSize2).equals(file)
		attr2(r)
		r.end()
	}),
	check2("handle.name-reused", Required, "2.3.1", "A handle never leads to a new file of the same name", func(c client2) {
		old := c.file("f", "old")
		c.do(procRemove2, c.dir, "f")
		c.file("f", "new")
		c.staleOrHolds(old, "old")
	}),
	check2("handle.replaced", Required, "2.3.1, 2.3.3", "A handle never leads to the file that RENAME put in its place", func(c client2) {
		old := c.file("g", "old")
		c.file("f", "new")
		c.do(procRename2, c.dir, "f", c.dir, "g")
		c.staleOrHolds(old, "old")
	}),
	check2("handle.survives-rename", Expected, "2.3.3, 3.1", "Handle and fileid follow a file to another directory", func(c client2) {
		file, dir := c.file("f", "data"), c.subdir("d")
		before := c.getattr(file)
		c.do(procRename2, c.dir, "f", dir, "g")
		c.getattr(file).describes(before)
		c.holds(file, "data")
	}),
	check2("handle.survives-parent-rename", Expected, "2.3.3", "A handle outlives the renaming of a directory above it", func(c client2) {
		file := c.trial.dir().mkdir("d").mkdir("e").file("f", "data").v2()
		c.do(procRename2, c.dir, "d", c.dir, "x")
		c.holds(file, "data")
	}),
	check2("handle.survives-first-name", Expected, "2.3.3", "A handle outlives the name that it was found by", func(c client2) {
		file := c.file("f", "data")
		c.do(procLink2, file, c.subdir("d"), "g")
		c.do(procRemove2, c.dir, "f")
		c.holds(file, "data")
	}),
)
