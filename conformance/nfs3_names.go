package conformance

import "strings"

// The procedures that find, make, move and remove names.
var _ = register(
	required3(lookup3, "file", "gives a handle, and the attributes of the file and the directory", func(c client3) {
		c.file("f")
		res := c.ok(lookup3, c.dir(), "f")
		res.attr.matches(c.stat(res.handle))
		res.dirAttr.matches(c.stat(c.dir()))
		c.contains(res.handle, contents3)
	}),
	expected3(lookup3, "dot", `of "." is the directory`, func(c client3) { c.same(c.find(c.top(), "."), c.top()) }),
	expected3(lookup3, "dot-dot", `of ".." is the parent`, func(c client3) { c.same(c.find(c.subdir("d"), ".."), c.dir()) }),
	required3(lookup3, "symlink", "does not follow a link", func(c client3) {
		c.subdir("d")
		c.stat(c.symlink("l", "d")).kind.is(symbolic3)
	}),
	expected3(lookup3, "path", "does not take a path for a name", func(c client3) {
		c.t.dir().mkdir("d").file("f", "")
		c.refuses(lookup3, c.dir(), "d/f")
	}),
	expected3(lookup3, "zero-byte", "does not end a name at a zero byte", func(c client3) {
		c.file("f")
		c.refuses(lookup3, c.dir(), "f\x00x")
	}),

	required3(create3, "unchecked", "UNCHECKED makes an empty file with the mode given", func(c client3) {
		a := c.made(create3, regular3, unchecked3, mode3(0o662))
		a.hasMode3(0o662)
		a.size.is(0)
	}),
	required3(create3, "guarded", "GUARDED makes a file with the mode given", func(c client3) {
		c.made(create3, regular3, guarded3, mode3(0o640)).hasMode3(0o640)
	}),
	required3(create3, "size", "applies an initial size", func(c client3) {
		c.made(create3, regular3, guarded3, sattr3{mode: 0o644, size: uint64(7)}.packed()).size.is(7)
	}),
	required3(create3, "no-attributes", "needs no attributes", func(c client3) { c.made(create3, regular3, unchecked3, sattr3{}.packed()) }),
	expected3(create3, "unchecked-keeps", "UNCHECKED of an existing file keeps its data", func(c client3) {
		h := c.file("f")
		c.ok(create3, c.dir(), "f", unchecked3, mode3(0o666))
		c.same(c.find(c.dir(), "f"), h)
		c.contains(h, contents3)
	}),
	expected3(create3, "unchecked-truncates", "UNCHECKED with size 0 empties an existing file", func(c client3) {
		h := c.file("f")
		c.ok(create3, c.dir(), "f", unchecked3, sattr3{size: uint64(0)}.packed())
		c.stat(h).size.is(0)
	}),
	expected3(create3, "over-symlink", "UNCHECKED does not truncate through a link", func(c client3) {
		h := c.file("f")
		c.symlink("l", "f")
		c.do(create3, c.dir(), "l", unchecked3, sattr3{size: uint64(0)}.packed())
		c.contains(h, contents3)
	}),
	required3(create3, "exclusive-again", "EXCLUSIVE with the same verifier succeeds again", func(c client3) {
		first := c.made(create3, regular3, exclusive3, createVerifier3)
		c.made(create3, regular3, exclusive3, createVerifier3).fileid.is(first.fileid.value)
	}),
	required3(create3, "exclusive-other", "EXCLUSIVE with another verifier is EXIST", func(c client3) {
		c.made(create3, regular3, exclusive3, createVerifier3)
		for _, other := range []uint64{createVerifier3 ^ 1, createVerifier3 ^ 1<<32} {
			c.do(create3, c.dir(), "x", exclusive3, other).is(errExist3)
		}
	}),
	required3(create3, "exclusive-exists", "EXCLUSIVE of an ordinary file is EXIST", func(c client3) {
		h := c.file("f")
		c.do(create3, c.dir(), "f", exclusive3, createVerifier3).is(errExist3)
		c.contains(h, contents3)
	}),
	required3(create3, "exclusive-setattr", "EXCLUSIVE is completed by SETATTR", func(c client3) {
		c.made(create3, regular3, exclusive3, createVerifier3)
		a := c.set(c.find(c.dir(), "x"), sattr3{mode: 0o640, atime: longAgo3, mtime: longAgo3})
		a.hasMode3(0o640)
		a.size.is(0)
	}),
	expected3(create3, "odd-names", "keeps names as bytes", func(c client3) {
		names := []string{" ", "...", "a\\b", "new\nline", "caf\u00e9", "caf\xe9"}
		for _, name := range names {
			c.try(create3, c.dir(), name).is(ok3)
			c.find(c.dir(), name)
		}
		c.lists(c.dir(), names...)
	}),

	required3(mkdir3, "new", "makes an empty directory with the mode given", func(c client3) {
		a := c.made(mkdir3, directory3, mode3(0o772))
		a.mode.must(a.mode.value&0o777 == 0o772, "%d (0772)", 0o772) // set-gid may be inherited
		c.lists(c.find(c.dir(), "x"))
	}),
	required3(symlink3, "new", "makes a link", func(c client3) { c.made(symlink3, symbolic3, mode3(0o777), "target") }),
	required3(readlink3, "verbatim", "gives the target as it was stored", func(c client3) {
		for i, target := range []string{"a", "ab", "./a//b/../c/", "/no/such", "sp ace"} {
			h := c.symlink(strings.Repeat("l", i+1), target)
			res := c.ok(readlink3, h)
			res.data.equals([]byte(target))
			res.attr.matches(c.stat(h))
		}
	}),
	expected3(readlink3, "long", "gives a target of 1000 bytes", func(c client3) {
		target := strings.Repeat("long/", 200)
		c.ok(readlink3, c.symlink("l", target)).data.equals([]byte(target))
	}),
	required3(readlink3, "not-link", "of a file is INVAL", func(c client3) { c.do(readlink3, c.file("f")).is(errInval3) }),
	required3(mknod3, "fifo", "makes a FIFO", func(c client3) { c.made(mknod3, fifo3, fifo3, mode3(0o640)).hasMode3(0o640) }),
	required3(mknod3, "socket", "makes a socket", func(c client3) { c.made(mknod3, socket3, socket3, mode3(0o640)) }),
	required3(mknod3, "bad-type", "of a file, a directory or a link is BADTYPE", func(c client3) {
		for _, kind := range []int{regular3, directory3, symbolic3} {
			c.do(mknod3, c.dir(), "x", kind).is(errBadType3)
		}
		c.lists(c.dir())
	}),

	required3(remove3, "file", "removes a name", func(c client3) {
		c.file("f")
		c.file("g")
		c.ok(remove3, c.dir(), "f")
		c.absent(c.dir(), "f")
		c.lists(c.dir(), "g")
	}),
	required3(remove3, "symlink", "removes a link, not its target", func(c client3) {
		c.file("f")
		c.symlink("l", "f")
		c.ok(remove3, c.dir(), "l")
		c.lists(c.dir(), "f")
	}),
	expected3(remove3, "directory", "refuses a directory that has entries", func(c client3) {
		d := c.t.dir().mkdir("d")
		d.file("f", "")
		c.do(remove3, c.dir(), "d").fails()
		c.lists(d.v3(), "f")
	}),
	required3(rmdir3, "empty", "removes an empty directory", func(c client3) {
		c.subdir("d")
		c.ok(rmdir3, c.dir(), "d")
		c.absent(c.dir(), "d")
	}),
	required3(rmdir3, "not-empty", "of a directory with entries is NOTEMPTY or EXIST", func(c client3) {
		d := c.t.dir().mkdir("d")
		d.file("f", "")
		c.do(rmdir3, c.dir(), "d").is(errNotEmpty3, errExist3)
		c.lists(d.v3(), "f")
	}),
	required3(rmdir3, "file", "of a file is NOTDIR", func(c client3) {
		c.file("f")
		c.do(rmdir3, c.dir(), "f").is(errNotDir3)
		c.lists(c.dir(), "f")
	}),
	expected3(rmdir3, "dots", `refuses "." and ".."`, func(c client3) {
		inner := c.t.dir().mkdir("d").mkdir("e").v3()
		c.do(rmdir3, inner, ".").fails()
		c.do(rmdir3, inner, "..").fails()
		c.lists(c.find(c.dir(), "d"), "e")
	}),

	required3(rename3, "across", "moves a file, and gives each directory's attributes in its place", func(c client3) {
		to := c.subdir("d")
		c.file("f")
		res := c.ok(rename3, c.dir(), "f", to, "g")
		res.wcc.after.matches(c.stat(c.dir()))
		res.toWCC.after.matches(c.stat(to))
		c.absent(c.dir(), "f")
		c.contains(c.find(to, "g"), contents3)
	}),
	required3(rename3, "over-file", "replaces a file", func(c client3) {
		c.file("f")
		c.t.dir().file("g", "old")
		c.ok(rename3, c.dir(), "f", c.dir(), "g")
		c.lists(c.dir(), "g")
		c.contains(c.find(c.dir(), "g"), contents3)
	}),
	required3(rename3, "over-empty-directory", "replaces an empty directory", func(c client3) {
		c.t.dir().mkdir("d").file("f", "")
		c.subdir("e")
		c.ok(rename3, c.dir(), "d", c.dir(), "e")
		c.lists(c.dir(), "e")
		c.lists(c.find(c.dir(), "e"), "f")
	}),
	required3(rename3, "over-full-directory", "does not replace a directory with entries", func(c client3) {
		c.t.dir().mkdir("e").file("f", "")
		c.subdir("d")
		c.do(rename3, c.dir(), "d", c.dir(), "e").is(errExist3, errNotEmpty3)
		c.lists(c.dir(), "d", "e")
	}),
	required3(rename3, "other-type", "does not put a file and a directory in each other's place", func(c client3) {
		c.file("f")
		c.subdir("d")
		c.do(rename3, c.dir(), "f", c.dir(), "d").is(errExist3, errIsDir3)
		c.do(rename3, c.dir(), "d", c.dir(), "f").is(errExist3, errNotDir3)
		c.lists(c.dir(), "d", "f")
	}),
	expected3(rename3, "into-itself", "of a directory into itself is INVAL", func(c client3) {
		c.do(rename3, c.dir(), "d", c.t.dir().mkdir("d").mkdir("e").v3(), "x").is(errInval3)
		c.lists(c.dir(), "d")
	}),
	required3(rename3, "same-file", "between two links to a file does nothing", func(c client3) {
		c.ok(link3, c.file("f"), c.dir(), "g")
		c.ok(rename3, c.dir(), "f", c.dir(), "g")
		c.ok(rename3, c.dir(), "f", c.dir(), "f")
		c.lists(c.dir(), "f", "g")
	}),
	expected3(rename3, "parent", `of a directory changes its ".."`, func(c client3) {
		c.subdir("d")
		to := c.subdir("e")
		c.ok(rename3, c.dir(), "d", to, "d")
		c.same(c.find(c.find(to, "d"), ".."), to)
	}),

	required3(link3, "new", "gives a file a second name", func(c client3) {
		h := c.file("f")
		res, other := c.ok(link3, h, c.dir(), "g"), c.find(c.dir(), "g")
		res.attr.matches(c.stat(h))
		c.stat(other).nlink.is(2)
		c.same(other, h)
		c.write(other, 10, fileSync3, "!")
		c.contains(h, contents3+"!")
	}),
	expected3(link3, "directory", "refuses a directory", func(c client3) {
		c.do(link3, c.subdir("d"), c.dir(), "x").fails()
		c.absent(c.dir(), "x")
	}),
)

const createVerifier3 = uint64(0x1234567823456789)

// made makes "x", checks the reply against LOOKUP and GETATTR, and returns the attributes.
func (c client3) made(procedure int, kind uint64, how ...any) *attr3 {
	res, h := c.ok(procedure, c.dir(), "x", how), c.find(c.dir(), "x")
	a := c.stat(h)
	a.kind.is(kind)
	res.attr.matches(a)
	if res.handle != nil {
		c.same(res.handle, h)
	}
	return a
}
