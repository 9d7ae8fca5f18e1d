package conformance

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

var listers3 = []int{readdir3, readdirplus3}

var _ = register(slices.Concat(
	family3(Required, "pages", "lists each name once, over several calls", listers3, func(c client3, procedure int) {
		names := c.crowd()
		c.exactly(c.list(procedure, c.dir(), 1024, nil), names...)
	}),
	family3(Required, "count", "fits its result in the count", listers3, func(c client3, procedure int) {
		c.crowd()
		for _, count := range []int{600, 1024, 1501} {
			c.list(procedure, c.dir(), count, func(res *result3) { res.size.atMost(uint64(count)) })
		}
	}),
	family3(Expected, "too-small", "with no room for an entry is TOOSMALL", listers3, func(c client3, procedure int) {
		c.file("f")
		args := pack(c.dir(), uint64(0), uint64(0), 20)
		if procedure == readdirplus3 {
			args = pack(args, 20)
		}
		c.do(procedure, args).is(errTooSmall3)
	}),
	family3(Expected, "count-max", "takes the greatest count", listers3, func(c client3, procedure int) {
		c.file("f")
		c.exactly(c.list(procedure, c.dir(), math.MaxInt32, nil), "f")
	}),
	family3(Required, "fileids", "gives the fileids that GETATTR does", listers3, func(c client3, procedure int) {
		f, d := c.file("f"), c.subdir("d")
		entries := c.list(procedure, c.dir(), 4096, nil)
		c.exactly(entries, "d", "f")
		entries["f"].fileid.is(c.stat(f).fileid.value)
		entries["d"].fileid.is(c.stat(d).fileid.value)
	}),
	family3(Expected, "dots", `lists "." and ".." with their fileids`, listers3, func(c client3, procedure int) {
		d := c.subdir("d")
		entries := c.list(procedure, d, 4096, nil)
		c.exactly(entries, ".", "..")
		entries["."].fileid.is(c.stat(d).fileid.value)
		entries[".."].fileid.is(c.stat(c.dir()).fileid.value)
	}),
	family3(Required, "resume", "goes on after any entry's cookie, and has only eof after the last", listers3, func(c client3, procedure int) {
		for _, name := range []string{"a", "b", "c"} {
			c.file(name)
		}
		var all []entry3
		var verifier field
		c.list(procedure, c.dir(), 4096, func(res *result3) { all, verifier = append(all, res.entries...), res.verifier })
		for i := range all {
			res := c.page(procedure, c.dir(), &result3{entries: all[:i+1], verifier: verifier}, 4096)
			if i == len(all)-1 {
				res.eof.must(len(res.entries) == 0, "to follow no entries")
			} else {
				res.eof.must(len(res.entries) > 0, "to follow more entries")
				res.entries[0].name.equals(all[i+1].name.data)
			}
		}
	}),
	family3(Expected, "while-removing", "misses nothing while what it listed is removed, as in rm -r", listers3, func(c client3, procedure int) {
		names, dir := c.crowd(), c.dir()
		c.exactly(c.list(procedure, dir, 1024, func(res *result3) {
			for _, e := range res.entries {
				if slices.Contains(names, string(e.name.data)) {
					c.ok(remove3, dir, e.name.data)
				}
			}
		}), names...)
	}),
	family3(Expected, "zero-verifier", "takes a cookie with a verifier of 0, as HP-UX sends", listers3, func(c client3, procedure int) {
		names := c.crowd()
		c.exactly(c.list(procedure, c.dir(), 1024, func(res *result3) { res.verifier.data = make([]byte, 8) }), names...)
	}),
)...)

var _ = register(
	expected3(readdir3, "wild-cookie", "answers a cookie that it never gave", func(c client3) {
		c.do(readdir3, c.top(), uint64(0x7ffffff0), uint64(0), 4096).is(ok3, errBadCookie3, errInval3)
	}),
	required3(readdirplus3, "attributes", "gives handles and attributes that agree with LOOKUP and GETATTR", func(c client3) {
		c.file("f")
		c.subdir("d")
		entries := c.list(readdirplus3, c.dir(), 4096, nil)
		c.exactly(entries, "d", "f")
		for _, name := range []string{"d", "f"} {
			e, h := entries[name], c.find(c.dir(), name)
			if e.attr.matches(c.stat(h)); e.handle != nil {
				c.same(e.handle, h)
			}
		}
	}),
	expected3(readdirplus3, "dircount", "with a dircount over maxcount keeps to maxcount", func(c client3) {
		c.crowd()
		c.ok(readdirplus3, c.dir(), uint64(0), uint64(0), 8192, 1024).size.atMost(1024)
	}),
)

// crowd fills the check's directory with more than two pages of names, of every padding.
func (c client3) crowd() (names []string) {
	dir := c.dir()
	for i := range 30 {
		names = append(names, fmt.Sprint(i, strings.Repeat("n", 40+i)))
		c.try(create3, dir, names[i]).is(ok3)
	}
	return names
}
