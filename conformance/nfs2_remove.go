package conformance

var _ = register(
	check2("remove.file", Required, "2.2.11", "REMOVE takes away that entry alone", func(c client2) {
		c.file("f", "data")
		c.file("g", "")
		c.do(procRemove2, c.dir, "f")
		c.absent(c.dir, "f")
		c.lists(c.dir, "g")
	}),
	check2("remove.missing", Required, "2.3.1", "REMOVE of a missing name is NFSERR_NOENT", func(c client2) {
		refused2(c.call(procRemove2, c.dir, "f"), noent2)
	}),
	check2("remove.directory", Expected, "2.2.11", "REMOVE does not remove a directory that has entries", func(c client2) {
		c.trial.dir().mkdir("d").file("f", "")
		refused2(c.call(procRemove2, c.dir, "d"))
		c.lists(c.dir, "d")
	}),
	check2("remove.symlink", Required, "2.2.11", "REMOVE of a link leaves its target", func(c client2) {
		c.file("f", "")
		c.link("l", "f")
		c.do(procRemove2, c.dir, "l")
		c.lists(c.dir, "f")
	}),
	check2("remove.one-link", Required, "2.2.11, 2.3.5", "A file outlives one of its two names", func(c client2) {
		c.do(procLink2, c.file("f", "data"), c.dir, "g")
		c.do(procRemove2, c.dir, "f")
		file, a := c.lookup(c.dir, "g")
		a.nlink.is(1)
		c.holds(file, "data")
	}),

	check2("rmdir.empty", Required, "2.2.16", "RMDIR removes an empty directory", func(c client2) {
		c.subdir("d")
		c.do(procRmdir2, c.dir, "d")
		c.absent(c.dir, "d")
	}),
	check2("rmdir.not-empty", Required, "2.2.16, 2.3.1", "RMDIR of a directory with entries is NFSERR_NOTEMPTY", func(c client2) {
		dir := c.trial.dir().mkdir("d")
		dir.file("f", "")
		refused2(c.call(procRmdir2, c.dir, "d"), notempty2)
		c.lists(dir.v2(), "f")
	}),
	check2("rmdir.missing", Required, "2.3.1", "RMDIR of a missing name is NFSERR_NOENT", func(c client2) {
		refused2(c.call(procRmdir2, c.dir, "d"), noent2)
	}),
	check2("rmdir.file", Required, "2.3.1", "RMDIR of a file is NFSERR_NOTDIR", func(c client2) {
		c.file("f", "")
		refused2(c.call(procRmdir2, c.dir, "f"), notdir2)
		c.lists(c.dir, "f")
	}),
	check2("rmdir.symlink", Required, "2.2.14", "RMDIR does not follow a link", func(c client2) {
		c.subdir("d")
		c.link("l", "d")
		refused2(c.call(procRmdir2, c.dir, "l"))
		c.lists(c.dir, "d", "l")
	}),

	check2("rename.file", Required, "2.2.12", "RENAME changes a file's name", func(c client2) {
		c.file("f", "data")
		c.do(procRename2, c.dir, "f", c.dir, "g")
		c.lists(c.dir, "g")
		file, _ := c.lookup(c.dir, "g")
		c.holds(file, "data")
	}),
	check2("rename.across", Required, "2.2.12", "RENAME moves a file to another directory", func(c client2) {
		dir, before := c.subdir("d"), c.getattr(c.file("f", "data"))
		c.do(procRename2, c.dir, "f", dir, "g")
		c.absent(c.dir, "f")
		c.stat(dir, "g").size.is(before.size.value)
	}),
	check2("rename.directory", Expected, "2.2.12, 3.2", `A moved directory keeps its entries, and its ".." changes`, func(c client2) {
		c.trial.dir().mkdir("d").file("f", "")
		parent := c.subdir("p")
		c.do(procRename2, c.dir, "d", parent, "e")
		dir, _ := c.lookup(parent, "e")
		c.lists(dir, "f")
		c.stat(dir, "..").fileid.is(c.getattr(parent).fileid.value)
	}),
	check2("rename.replaces", Expected, "2.2.12", "RENAME replaces an existing file", func(c client2) {
		c.file("f", "new")
		c.file("g", "old data")
		c.do(procRename2, c.dir, "f", c.dir, "g")
		c.lists(c.dir, "g")
		file, _ := c.lookup(c.dir, "g")
		c.holds(file, "new")
	}),
	check2("rename.replaces-directory", Expected, "2.2.12", "A directory replaces an empty one", func(c client2) {
		id := c.getattr(c.subdir("d")).fileid.value
		c.subdir("e")
		c.do(procRename2, c.dir, "d", c.dir, "e")
		c.stat(c.dir, "e").fileid.is(id)
	}),
	check2("rename.to-itself", Expected, "2.2.12", "RENAME to the same name loses nothing", func(c client2) {
		c.file("f", "data")
		c.do(procRename2, c.dir, "f", c.dir, "f")
		c.stat(c.dir, "f").size.is(4)
	}),
	check2("rename.between-links", Expected, "2.2.12", "RENAME between two names of a file leaves both, as POSIX says", func(c client2) {
		c.do(procLink2, c.file("f", ""), c.dir, "g")
		c.do(procRename2, c.dir, "f", c.dir, "g")
		c.lists(c.dir, "f", "g")
	}),
	check2("rename.symlink", Required, "2.2.12, 2.2.14", "RENAME moves a link, not its target", func(c client2) {
		c.file("f", "")
		c.link("l", "f")
		c.do(procRename2, c.dir, "l", c.dir, "m")
		c.lists(c.dir, "f", "m")
		c.stat(c.dir, "m").kind.is(symlink2)
	}),
	check2("rename.into-itself", Expected, "2.2.12", "A directory cannot move beneath itself", func(c client2) {
		refused2(c.call(procRename2, c.dir, "d", c.trial.dir().mkdir("d").mkdir("e").v2(), "x"))
		c.lists(c.dir, "d")
	}),
)

type badRename2 struct {
	id              string
	level           Level
	title, from, to string
	allowed         []uint64
}

var _ = register(family2([]badRename2{
	{"missing", Required, "RENAME of a missing name is NFSERR_NOENT, and spares the target", "x", "file", []uint64{noent2}},
	{"file-over-directory", Expected, "A file does not replace a directory", "file", "empty", []uint64{isdir2, exist2}},
	{"directory-over-file", Expected, "A directory does not replace a file", "empty", "file", []uint64{notdir2, exist2}},
	{"over-full-directory", Expected, "A directory with entries is not replaced", "empty", "full", []uint64{notempty2, exist2}},
}, func(row badRename2) Check {
	return check2("rename."+row.id, row.level, "2.2.12, 2.3.1", row.title, func(c client2) {
		c.file("file", "")
		c.subdir("empty")
		c.trial.dir().mkdir("full").file("f", "")
		refused2(c.call(procRename2, c.dir, row.from, c.dir, row.to), row.allowed...)
		c.lists(c.dir, "file", "empty", "full")
	})
})...)
