package conformance

// longAgo2 is a time in 2001, on an even second, which any file system can store.
const longAgo2 = 1_000_000_000

// age moves a file's times to longAgo2, so that a change shows without waiting.
func (c client2) age(file raw) {
	c.setattr(file, sattr2{"atime": longAgo2, "mtime": longAgo2}).mtime.seconds.is(longAgo2)
}

func (a fattr2) hasType(kind, bits uint64) {
	a.kind.is(kind)
	a.mode.must(a.mode.value&typeBits2 == bits, "the type bits %#o", bits)
}

// obsolete2 checks a procedure that a server may answer with nothing, or not have.
func obsolete2(procedure int) func(client2) {
	return func(c client2) {
		const procUnavail = 3
		r := c.exchange(c.message(procedure))
		r.acceptance().is(0, procUnavail)
		r.end()
	}
}

type statfs2 struct{ tsize, bsize, blocks, bfree, bavail field }

func (c client2) statfs(file raw) statfs2 {
	r := c.call(procStatfs2, file).status(ok2)
	s := statfs2{r.word("tsize"), r.word("bsize"), r.word("blocks"), r.word("bfree"), r.word("bavail")}
	r.end()
	return s
}

var _ = register(
	readOnly2("null.void", Required, "2.2.1", "NULL has an empty result", func(c client2) { c.call(procNull2).end() }),
	readOnly2("root.obsolete", Expected, "2.2.4", "ROOT gets an empty result or PROC_UNAVAIL", obsolete2(procRoot2)),
	readOnly2("writecache.unused", Expected, "2.2.8", "WRITECACHE gets an empty result or PROC_UNAVAIL", obsolete2(procWritecache2)),

	readOnly2("statfs.counts", Required, "2.2.18", "STATFS has five words, and no more blocks free than there are", func(c client2) {
		s := c.statfs(c.dir)
		s.bfree.atMost(s.blocks.value)
		s.bavail.atMost(s.bfree.value)
	}),
	readOnly2("statfs.tsize", Expected, "2.2.18, 3.5", "The transfer size is from 1 to 8192", func(c client2) {
		c.statfs(c.dir).tsize.atLeast(1).atMost(maxData2)
	}),
	readOnly2("statfs.bsize", Expected, "2.2.18", "The block size is a multiple of 512", func(c client2) {
		size := c.statfs(c.dir).bsize.atLeast(512)
		size.must(size.value%512 == 0, "a multiple of 512")
	}),
	check2("statfs.of-file", Required, "2.2.18", "STATFS takes the handle of any file", func(c client2) {
		c.statfs(c.file("f", "")).bsize.is(c.statfs(c.dir).bsize.value)
	}),

	readOnly2("getattr.directory", Required, "2.2.2, 2.3.5", "A directory says so in both type and mode", func(c client2) {
		c.getattr(c.dir).hasType(directory2, 0o040000)
	}),
	readOnly2("getattr.top-nlink", Expected, "2.3.5", "The mounted directory has a link, or Linux takes it for stale", func(c client2) {
		c.getattr(c.dir).nlink.atLeast(1)
	}),
	readOnly2("getattr.blocksize", Expected, "2.3.5", "The block size, which clients divide by, is not 0", func(c client2) {
		c.getattr(c.dir).blocksize.atLeast(1)
	}),
	readOnly2("getattr.microseconds", Expected, "2.3.4", "Times have under a million microseconds", func(c client2) {
		a := c.getattr(c.dir)
		for _, t := range []timeval2{a.atime, a.mtime, a.ctime} {
			t.useconds.atMost(999_999)
		}
	}),
	check2("getattr.file", Required, "2.2.2, 2.3.5", "A regular file has its type, size and one link", func(c client2) {
		a := c.getattr(c.file("f", "hello"))
		a.hasType(regular2, 0o100000)
		a.size.is(5)
		a.nlink.is(1)
	}),
	check2("getattr.symlink", Required, "2.3.5", "A symbolic link has attributes of its own", func(c client2) {
		c.file("f", "")
		c.getattr(c.link("l", "f")).hasType(symlink2, 0o120000)
	}),
	check2("getattr.symlink-size", Expected, "2.3.5", "A link's size is the length of its text", func(c client2) {
		c.getattr(c.link("l", "seven77")).size.is(7)
	}),
	check2("getattr.fsid", Required, "2.3.5", "Files of one file system have one fsid", func(c client2) {
		for _, file := range []raw{c.file("f", ""), c.subdir("d"), c.link("l", "f")} {
			c.getattr(file).fsid.is(c.getattr(c.dir).fsid.value)
		}
	}),
	check2("getattr.fileid-unique", Required, "2.3.5", "No two files have one fileid", func(c client2) {
		seen := make(map[uint64]bool)
		for _, file := range []raw{c.dir, c.file("f", ""), c.file("g", ""), c.subdir("d"), c.link("l", "f")} {
			id := c.getattr(file).fileid
			seen[id.must(!seen[id.value], "one that no other file has").value] = true
		}
	}),
	check2("getattr.changes-nothing", Required, "2.3.5", "Looking at a file moves neither mtime nor ctime", func(c client2) {
		file := c.file("f", "data")
		c.age(file)
		before := c.getattr(file)
		c.holds(file, "data")
		after := c.stat(c.dir, "f")
		after.mtime.seconds.is(longAgo2)
		after.ctime.seconds.is(before.ctime.seconds.value)
		after.ctime.useconds.is(before.ctime.useconds.value)
	}),

	check2("setattr.nothing", Required, "2.3.6", "Fields of -1 are ignored", func(c client2) {
		file := c.file("f", "data")
		c.age(file)
		before := c.getattr(file)
		c.setattr(file, nil).describes(before)
		c.getattr(file).mtime.seconds.is(longAgo2)
		c.holds(file, "data")
	}),
	check2("setattr.mode", Required, "2.2.3", "Each permission bit can be set", func(c client2) {
		file := c.file("f", "data")
		for bit := range 9 {
			c.setattr(file, sattr2{"mode": 1 << bit}).hasMode(1 << bit)
			c.getattr(file).hasMode(1 << bit)
		}
	}),
	check2("setattr.mode-zero", Required, "2.3.6", "A mode of 0 is not taken for unset", func(c client2) {
		c.setattr(c.file("f", ""), sattr2{"mode": 0}).hasMode(0)
		c.stat(c.dir, "f").hasMode(0)
	}),
	check2("setattr.mode-of-directory", Required, "2.2.3", "A directory's mode can be set, with the sticky bit", func(c client2) {
		c.setattr(c.subdir("d"), sattr2{"mode": 0o1750}).hasMode(0o1750)
		c.stat(c.dir, "d").hasMode(0o1750)
	}),
	check2("setattr.mode-with-type", Expected, "2.3.6", "The type bits that Linux sends with a mode are accepted", func(c client2) {
		c.setattr(c.file("f", ""), sattr2{"mode": 0o100640})
		c.stat(c.dir, "f").mode.is(0o100640)
	}),
	check2("setattr.mode-keeps-type", Expected, "2.3.5", "Type bits do not turn a file into a directory", func(c client2) {
		file := c.file("f", "")
		if r := c.call(procSetattr2, file, sattr2{"mode": 0o040644}.raw()); succeeded2(r) {
			attrstat2(r)
		}
		c.getattr(file).hasType(regular2, 0o100000)
	}),
	check2("setattr.mode-16-bits", Expected, "2.3.6", "A mode of 0xffff, from Sun clients, is unset", func(c client2) {
		// On a directory, so that a server that gets this wrong makes no set-uid file.
		dir := c.subdir("d")
		mode := c.getattr(dir).mode.value
		c.setattr(dir, sattr2{"mode": 0xffff}).mode.is(mode)
	}),
	check2("setattr.truncate", Required, "2.3.6", "A size of 0 empties the file", func(c client2) {
		file := c.file("f", "data")
		c.setattr(file, sattr2{"size": 0}).size.is(0)
		c.holds(file, "")
	}),
	check2("setattr.shrink", Required, "2.2.3", "A smaller size keeps the start", func(c client2) {
		file := c.file("f", "abcdefgh")
		c.setattr(file, sattr2{"size": 3}).size.is(3)
		c.holds(file, "abc")
	}),
	check2("setattr.grow", Expected, "2.2.3", "A larger size adds zeros, not what was cut off", func(c client2) {
		file := c.file("f", "abcdefgh")
		c.setattr(file, sattr2{"size": 2})
		c.setattr(file, sattr2{"size": 5}).size.is(5)
		c.holds(file, "ab\x00\x00\x00")
	}),
	check2("setattr.size-moves-mtime", Expected, "2.3.5", "Truncating moves mtime", func(c client2) {
		file := c.file("f", "data")
		c.age(file)
		c.setattr(file, sattr2{"size": 1}).mtime.seconds.isNot(longAgo2)
	}),
	check2("setattr.size-of-directory", Expected, "2.3.1", "A directory cannot be truncated", func(c client2) {
		c.file("f", "")
		refused2(c.call(procSetattr2, c.dir, sattr2{"size": 0}.raw()))
		c.lists(c.dir, "f")
	}),
	check2("setattr.symlink-not-followed", Required, "2.2.14", "SETATTR of a link leaves its target alone", func(c client2) {
		file, link := c.file("f", "data"), c.link("l", "f")
		for _, s := range []sattr2{{"size": 0}, {"mode": 0o600}} {
			if r := c.call(procSetattr2, link, s.raw()); succeeded2(r) {
				attrstat2(r).kind.is(symlink2)
			}
		}
		c.holds(file, "data")
		c.getattr(file).hasMode(0o666)
	}),
	check2("setattr.mtime", Required, "2.2.3", "mtime can be set without atime", func(c client2) {
		file := c.file("f", "")
		c.age(file)
		c.setattr(file, sattr2{"mtime": longAgo2 + 86400}).mtime.seconds.is(longAgo2 + 86400)
		a := c.getattr(file)
		a.mtime.seconds.is(longAgo2 + 86400)
		a.atime.seconds.is(longAgo2)
	}),
	check2("setattr.atime", Required, "2.2.3", "atime can be set without mtime", func(c client2) {
		file := c.file("f", "")
		c.age(file)
		c.setattr(file, sattr2{"atime": longAgo2 + 86400}).atime.seconds.is(longAgo2 + 86400)
		a := c.getattr(file)
		a.atime.seconds.is(longAgo2 + 86400)
		a.mtime.seconds.is(longAgo2)
	}),
	check2("setattr.microseconds", Expected, "2.3.4", "Microseconds are kept", func(c client2) {
		c.setattr(c.file("f", ""), sattr2{"mtime": longAgo2, "mtime.useconds": 999_999})
		c.stat(c.dir, "f").mtime.useconds.is(999_999)
	}),
	check2("setattr.time-zero", Expected, "2.3.4", "A time of 0 is not taken for unset", func(c client2) {
		c.setattr(c.file("f", ""), sattr2{"mtime": 0})
		c.stat(c.dir, "f").mtime.seconds.is(0)
	}),
	check2("setattr.time-after-2038", Expected, "2.3.4", "Seconds are unsigned", func(c client2) {
		c.setattr(c.file("f", ""), sattr2{"mtime": 1<<31 + 2})
		c.stat(c.dir, "f").mtime.seconds.is(1<<31 + 2)
	}),
	check2("setattr.time-now", Expected, "2.3.6", "A million microseconds in mtime, as touch sends, mean the server's time", func(c client2) {
		file := c.file("f", "")
		created := c.getattr(file).mtime.seconds.value
		c.age(file)
		a := c.setattr(file, touch2)
		a.mtime.seconds.atLeast(created)
		a.atime.seconds.atLeast(created)
	}),
	check2("setattr.time-unset-seconds", Expected, "2.3.6", "Seconds of -1 leave a time alone, whatever its microseconds", func(c client2) {
		file := c.file("f", "")
		c.age(file)
		c.setattr(file, sattr2{"mtime": unset2, "mtime.useconds": 1234}).mtime.seconds.is(longAgo2)
	}),
	check2("setattr.several", Required, "2.2.3", "Mode, size and times can be set in one call", func(c client2) {
		file := c.file("f", "abcdef")
		told := c.setattr(file, sattr2{"mode": 0o640, "size": 2, "atime": longAgo2 + 2, "mtime": longAgo2})
		for _, a := range []fattr2{told, c.getattr(file)} {
			a.hasMode(0o640)
			a.size.is(2)
			a.mtime.seconds.is(longAgo2)
		}
	}),
	check2("setattr.ctime", Required, "2.3.5", "Setting mtime back does not take ctime with it", func(c client2) {
		file := c.file("f", "")
		before := c.getattr(file)
		c.age(file)
		c.getattr(file).ctime.seconds.atLeast(before.ctime.seconds.value)
	}),
)

// touch2 asks for both times to be the server's present.
var touch2 = sattr2{"atime": longAgo2, "mtime": longAgo2, "mtime.useconds": 1_000_000}
