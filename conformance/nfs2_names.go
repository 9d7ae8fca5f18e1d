package conformance

import (
	"crypto/rand"
	"strings"
)

type name2 struct{ id, title, name string }

var _ = register(family2([]name2{
	{"longest", "A name may have 255 bytes", strings.Repeat("n", maxName2)},
	{"spaces", "Spaces in a name are kept", " a b "},
	{"punctuation", "Punctuation means nothing to the server", `*?[a]\:"%41`},
	{"control", "A name may have control characters", "a\n\t\x01"},
	{"utf-8", "A UTF-8 name is not normalised", "é-e\u0301-日本"},
	{"latin-1", "A name need not be UTF-8", "caf\xe9\xff"},
	{"three-dots", `"..." is an ordinary name`, "..."},
	{"silly-rename", "The name that clients give an open, removed file is ordinary", ".nfs0000000100000001"},
}, func(row name2) Check {
	return check2("name."+row.id, Expected, "2.3.7", row.title, func(c client2) {
		_, a := c.create(row.name, sattr2{"mode": 0o644})
		c.stat(c.dir, row.name).describes(a)
		c.lists(c.dir, row.name)
		c.do(procRemove2, c.dir, row.name)
		c.lists(c.dir)
	})
})...)

// makers returns the procedure and arguments of each call that would make an entry.
// file is the entry "f" of c.dir.
func (c client2) makers(file, dir raw, name string) map[int]raw {
	s := sattr2{"mode": 0o755}.raw()
	return map[int]raw{
		procCreate2: pack(dir, name, s), procMkdir2: pack(dir, name, s), procSymlink2: pack(dir, name, "x", s),
		procLink2: pack(file, dir, name), procRename2: pack(c.dir, "f", dir, name),
	}
}

// These are tried in a subdirectory, so that a server that obeys ".." stays in the check's own.
var _ = register(family2([]name2{
	{"empty", "No entry can have an empty name", ""},
	{"too-long", "A name of 256 bytes is refused, not cut", strings.Repeat("n", maxName2+1)},
	{"slash", "A name is not a path", "../x"},
	{"zero-byte", "A name is not cut at a zero byte", "x\x00y"},
	{"dot", `No entry can be made as "."`, "."},
	{"dot-dot", `No entry can be made as ".."`, ".."},
}, func(row name2) Check {
	return check2("name."+row.id, Expected, "2.3.7", row.title, func(c client2) {
		dir := c.subdir("d")
		calls := c.makers(c.file("f", ""), dir, row.name)
		for _, procedure := range []int{procCreate2, procMkdir2, procSymlink2, procLink2, procRename2} {
			if r := c.exchange(c.message(procedure, calls[procedure])); tolerated2(r) {
				refused2(r)
			}
		}
		c.lists(dir)
		c.lists(c.dir, "d", "f")
	})
})...)

var _ = register(
	check2("name.case", Expected, "2.3.7", "A name keeps its letter case", func(c client2) {
		c.create("MiXed", sattr2{"mode": 0o644})
		c.lists(c.dir, "MiXed")
	}),
	check2("name.remove-dots", Expected, "3.2", `"." and ".." cannot be removed or renamed`, func(c client2) {
		outer := c.trial.dir().mkdir("d")
		dir := outer.mkdir("e").v2()
		for _, name := range []string{".", ".."} {
			refused2(c.call(procRemove2, dir, name))
			refused2(c.call(procRmdir2, dir, name))
			refused2(c.call(procRename2, dir, name, c.dir, "x"))
		}
		c.lists(outer.v2(), "e")
	}),

	check2("lookup.file", Required, "2.2.5", "LOOKUP returns a file's handle and attributes", func(c client2) {
		c.file("f", "data")
		file, a := c.lookup(c.dir, "f")
		a.describes(c.getattr(file))
		c.holds(file, "data")
	}),
	check2("lookup.directory", Required, "2.2.5", "LOOKUP returns a directory that can be searched in turn", func(c client2) {
		c.trial.dir().mkdir("d").file("f", "abc")
		dir, a := c.lookup(c.dir, "d")
		a.kind.is(directory2)
		c.stat(dir, "f").size.is(3)
	}),
	check2("lookup.symlink", Required, "2.2.14", "LOOKUP does not follow a link", func(c client2) {
		c.subdir("d")
		c.link("l", "d")
		c.stat(c.dir, "l").kind.is(symlink2)
	}),
	readOnly2("lookup.missing", Required, "2.3.1", "A missing name is NFSERR_NOENT, with nothing after it", func(c client2) {
		c.absent(c.dir, "no-"+rand.Text()[:10])
	}),
	check2("lookup.whole-name", Required, "2.2.5", "Neither a prefix nor an extension of a name matches it", func(c client2) {
		c.file("abcd", "")
		c.absent(c.dir, "abc")
		c.absent(c.dir, "abcde")
	}),
	readOnly2("lookup.dot", Expected, "3.2", `"." is the directory itself`, func(c client2) {
		c.stat(c.dir, ".").fileid.is(c.getattr(c.dir).fileid.value)
	}),
	check2("lookup.dot-dot", Expected, "3.2", `".." is the parent`, func(c client2) {
		parent, a := c.lookup(c.subdir("d"), "..")
		a.describes(c.getattr(c.dir))
		c.lists(parent, "d")
	}),
	check2("lookup.path", Expected, "2.3.7, 3.2", "LOOKUP takes one component, not a path", func(c client2) {
		c.trial.dir().mkdir("d").file("f", "")
		if r := c.exchange(c.message(procLookup2, c.dir, "d/f")); tolerated2(r) {
			refused2(r)
		}
	}),
	check2("lookup.in-symlink", Required, "2.2.14", "A link to a directory is not searched", func(c client2) {
		c.trial.dir().mkdir("d").file("f", "")
		refused2(c.call(procLookup2, c.link("l", "d"), "f"))
	}),
)
