package conformance

import "strings"

type target2 struct {
	id          string
	level       Level
	title, text string
}

var _ = register(family2([]target2{
	{"dangling", Required, "A link may point at nothing", "nowhere"},
	{"absolute", Required, "An absolute path is stored as it is", "/spritely-conform/nowhere"},
	{"untidy", Required, "A link's text is not tidied", "./a//b/../c/"},
	{"bytes", Expected, "A link's text need not be UTF-8", "caf\xe9 \\\n"},
	{"long", Expected, "A link holds 1023 bytes", strings.Repeat("ab/", 341)},
}, func(row target2) Check {
	return check2("symlink."+row.id, row.level, "2.2.6, 2.2.14", row.title, func(c client2) {
		c.do(procSymlink2, c.dir, "l", row.text, sattr2{"mode": 0o777}.raw())
		link, a := c.lookup(c.dir, "l")
		a.kind.is(symlink2)
		c.readlink(link).equals([]byte(row.text))
	})
})...)

var _ = register(
	check2("symlink.over-limit", Expected, "2.3.8", "A path of 1025 bytes is refused", func(c client2) {
		if r := c.exchange(c.message(procSymlink2, c.dir, "l", strings.Repeat("abcd/", 205), sattr2{}.raw())); tolerated2(r) {
			refused2(r)
		}
		c.lists(c.dir)
	}),
	check2("symlink.ignores-size", Expected, "2.2.14", "A size in SYMLINK does not cut the text", func(c client2) {
		c.do(procSymlink2, c.dir, "l", "target", sattr2{"mode": 0o120777, "size": 0}.raw())
		link, _ := c.lookup(c.dir, "l")
		c.readlink(link).equals([]byte("target"))
	}),
	check2("symlink.exists", Expected, "2.3.1", "SYMLINK does not replace a file", func(c client2) {
		c.file("f", "")
		refused2(c.call(procSymlink2, c.dir, "f", "x", sattr2{}.raw()), exist2)
		c.stat(c.dir, "f").kind.is(regular2)
	}),
	check2("readlink.file", Expected, "2.2.6", "READLINK of a regular file fails", func(c client2) {
		refused2(c.call(procReadlink2, c.file("f", "data")))
	}),
	readOnly2("readlink.directory", Expected, "2.2.6", "READLINK of a directory fails", func(c client2) {
		refused2(c.call(procReadlink2, c.dir))
	}),

	check2("create.new", Required, "2.2.10", "CREATE returns the handle and attributes of an empty file", func(c client2) {
		file, a := c.create("f", sattr2{"mode": 0o644})
		a.kind.is(regular2)
		a.size.is(0)
		a.nlink.is(1)
		a.describes(c.getattr(file))
		a.describes(c.stat(c.dir, "f"))
	}),
	check2("create.mode", Required, "2.2.10", "The mode is as given, with no umask of the server's", func(c client2) {
		c.create("f", sattr2{"mode": 0o667})
		c.stat(c.dir, "f").hasMode(0o667)
	}),
	check2("create.type-bits", Expected, "2.2.10", "The mode may say that the file is regular", func(c client2) {
		c.create("f", sattr2{"mode": 0o100640, "size": 0})
		c.stat(c.dir, "f").mode.is(0o100640)
	}),
	check2("create.no-attributes", Required, "2.3.6", "CREATE works with every field unset", func(c client2) {
		c.create("f", nil)
		a := c.stat(c.dir, "f")
		a.kind.is(regular2)
		a.size.is(0)
	}),
	check2("create.size", Required, "2.2.10", "The initial size is as given", func(c client2) {
		c.create("f", sattr2{"mode": 0o644, "size": 10})
		c.stat(c.dir, "f").size.is(10)
	}),
	check2("create.times", Required, "2.2.10", "The initial times are as given", func(c client2) {
		c.create("f", sattr2{"mode": 0o644, "atime": longAgo2, "mtime": longAgo2})
		c.stat(c.dir, "f").mtime.seconds.is(longAgo2)
	}),
	check2("create.existing", Expected, "2.2.10", "CREATE of an existing file returns it, with its data", func(c client2) {
		file := c.file("f", "data")
		_, a := c.create("f", sattr2{"mode": 0o666})
		a.fileid.is(c.getattr(file).fileid.value)
		c.holds(file, "data")
	}),
	check2("create.truncates", Expected, "2.2.10, 2.3.6", "CREATE with size 0 empties an existing file, and keeps its mode", func(c client2) {
		file := c.file("f", "data")
		c.create("f", sattr2{"mode": 0o600, "size": 0})
		c.holds(file, "")
		c.getattr(file).hasMode(0o666)
	}),
	check2("create.over-directory", Expected, "2.2.10", "CREATE does not replace a directory", func(c client2) {
		c.subdir("d")
		refused2(c.call(procCreate2, c.dir, "d", sattr2{"mode": 0o100644, "size": 0}.raw()))
		c.stat(c.dir, "d").kind.is(directory2)
	}),
	check2("create.over-symlink", Required, "2.2.14", "CREATE does not follow a link", func(c client2) {
		file := c.file("f", "data")
		c.link("l", "f")
		if r := c.call(procCreate2, c.dir, "l", sattr2{"mode": 0o644, "size": 0}.raw()); succeeded2(r) {
			diropres2(r)
		}
		c.holds(file, "data")
	}),
	check2("create.fifo", Expected, "2.2.10", "A character device without a number is made a FIFO, or refused", func(c client2) {
		r := c.call(procCreate2, c.dir, "p", sattr2{"mode": 0o020600}.raw())
		if !succeeded2(r) {
			c.absent(c.dir, "p")
			return
		}
		_, a := diropres2(r)
		a.kind.isNot(regular2)
		bits := a.mode.value & typeBits2
		a.mode.must(bits == 0o010000 || bits == 0o020000 && a.rdev.uint32() == unset2, "a FIFO, or a character device with rdev -1")
	}),

	check2("mkdir.new", Required, "2.2.15", "MKDIR returns the handle and attributes of an empty directory", func(c client2) {
		dir, a := c.mkdir("d", sattr2{"mode": 0o755})
		a.kind.is(directory2)
		a.describes(c.stat(c.dir, "d"))
		c.lists(dir)
	}),
	check2("mkdir.mode", Required, "2.2.15", "The mode is as given, with no umask of the server's", func(c client2) {
		c.mkdir("d", sattr2{"mode": 0o737})
		mode := c.stat(c.dir, "d").mode // the set-gid bit may be inherited
		mode.must(mode.value&0o777 == 0o737, "permissions 0737")
	}),
	check2("mkdir.junk-attributes", Expected, "2.2.15", "A size and stray microseconds in MKDIR are ignored", func(c client2) {
		dir, a := c.mkdir("d", sattr2{"mode": 0o040755, "size": 143_000, "atime": 0, "mtime": unset2, "mtime.useconds": 77})
		a.size.isNot(143_000)
		c.lists(dir)
	}),
	check2("mkdir.exists", Required, "2.2.15, 2.3.1", "MKDIR of an existing directory is NFSERR_EXIST", func(c client2) {
		c.subdir("d")
		refused2(c.call(procMkdir2, c.dir, "d", sattr2{"mode": 0o755}.raw()), exist2)
	}),
	check2("mkdir.over-file", Required, "2.2.15", "MKDIR does not replace a file", func(c client2) {
		file := c.file("f", "data")
		refused2(c.call(procMkdir2, c.dir, "f", sattr2{"mode": 0o755}.raw()), exist2, notdir2)
		c.holds(file, "data")
	}),
	check2("mkdir.parent-nlink", Expected, "2.3.5", "A directory's nlink counts its subdirectories, or is 1, as find assumes", func(c client2) {
		c.mkdir("d", sattr2{"mode": 0o755})
		c.getattr(c.dir).nlink.is(1, 3)
		c.do(procRmdir2, c.dir, "d")
		c.getattr(c.dir).nlink.is(1, 2)
	}),

	check2("link.nlink", Required, "2.2.13", "LINK gives the same file another name, and one more link", func(c client2) {
		file := c.file("f", "data")
		c.do(procLink2, file, c.dir, "g")
		c.getattr(file).nlink.is(2)
		c.stat(c.dir, "g").describes(c.getattr(file))
	}),
	check2("link.shares-data", Required, "2.2.13", "A change shows through both names, in different directories", func(c client2) {
		file, dir := c.file("f", "data"), c.subdir("d")
		c.do(procLink2, file, dir, "g")
		other, _ := c.lookup(dir, "g")
		c.write(other, 0, "D")
		c.holds(file, "Data")
	}),
	check2("link.exists", Expected, "2.3.1", "LINK does not replace a file", func(c client2) {
		file, other := c.file("f", ""), c.file("g", "data")
		refused2(c.call(procLink2, file, c.dir, "g"), exist2)
		c.getattr(file).nlink.is(1)
		c.holds(other, "data")
	}),
	check2("link.directory", Expected, "2.2.13", "A directory cannot be linked", func(c client2) {
		refused2(c.call(procLink2, c.subdir("d"), c.dir, "e"))
		c.lists(c.dir, "d")
	}),
	check2("link.symlink", Expected, "2.2.13", "LINK of a symbolic link does not follow it", func(c client2) {
		file := c.file("f", "")
		c.do(procLink2, c.link("l", "f"), c.dir, "m")
		c.stat(c.dir, "m").kind.is(symlink2)
		c.getattr(file).nlink.is(1)
	}),
)
