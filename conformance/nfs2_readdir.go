package conformance

import (
	"fmt"
	"slices"
	"strings"
)

// fill creates files whose names need every amount of padding.
func (c client2) fill(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprintf("%02d%s", i, strings.Repeat("n", i%13)))
		c.create(names[i], sattr2{"mode": 0o644})
	}
	return names
}

var _ = register(
	readOnly2("readdir.layout", Required, "2.2.17", "READDIR returns a list of entries and a flag", func(c client2) {
		for _, entry := range c.readdir(c.dir, 0, 1024).entries {
			entry.name.must(len(entry.name.data) > 0, "a name")
		}
	}),
	check2("readdir.empty", Required, "2.2.17", "An empty directory has no entries but dots, and an end", func(c client2) {
		c.lists(c.dir)
	}),
	check2("readdir.dots", Expected, "3.2", `"." and ".." are listed, with their fileids`, func(c client2) {
		dir := c.subdir("d")
		entries := c.list(dir, 0, 1024, nil)
		for i, of := range []raw{dir, c.dir} {
			name := ".."[:i+1]
			at := slices.IndexFunc(entries, func(e entry2) bool { return string(e.name.data) == name })
			if at < 0 {
				c.trial.fail("READDIR left out %q", name)
			}
			entries[at].fileid.is(c.getattr(of).fileid.value)
		}
	}),
	check2("readdir.fileids", Required, "2.2.17", "An entry's fileid is that of its attributes", func(c client2) {
		c.file("f", "")
		c.subdir("d")
		c.link("l", "f")
		entries := c.list(c.dir, 0, 1024, nil)
		c.areNamed(entries, "f", "d", "l")
		for _, entry := range slices.DeleteFunc(entries, entry2.isDot) {
			entry.fileid.is(c.stat(c.dir, string(entry.name.data)).fileid.value)
		}
	}),
	check2("readdir.pages", Required, "2.2.17", "Following the cookies gives each entry once", func(c client2) {
		names := c.fill(40)
		c.areNamed(c.list(c.dir, 0, 512, nil), names...)
	}),
	check2("readdir.count", Required, "2.2.17", "The entries take no more than count bytes", func(c client2) {
		c.fill(40)
		c.list(c.dir, 0, 512, func(page page2) {
			size := page.size - 8 - 4*len(page.entries) // the kindest reading: flags are free
			page.eof.must(size <= 512, "the end of the entries within 512 bytes, not %d, and then eof", size)
		})
	}),
	check2("readdir.count-with-overhead", Expected, "2.2.17", "The whole list fits count, as small clients' buffers need", func(c client2) {
		c.fill(40)
		for count := 512; count < 544; count += 4 {
			page := c.readdir(c.dir, 0, count)
			page.eof.must(page.size <= count, "the end of the list within %d bytes, not %d", count, page.size)
		}
	}),
	check2("readdir.count-tiny", Expected, "2.2.17", "If no entry fits, the answer is not an empty list", func(c client2) {
		c.file("f", "")
		if r := c.exchange(c.message(procReaddir2, c.dir, 0, 12)); tolerated2(r) {
			page := readdirres2(r)
			page.eof.must(len(page.entries) > 0, "an error or an entry before it, since clients would stop or loop")
		}
	}),
	check2("readdir.count-huge", Expected, "2.2.17", "A count of 2^32-1 is shortened", func(c client2) {
		names := c.fill(3)
		c.areNamed(c.list(c.dir, 0, -1, nil), names...)
	}),
	check2("readdir.every-cookie", Required, "2.2.17", "Each entry's cookie leads to the entries after it", func(c client2) {
		c.fill(6)
		entries := c.list(c.dir, 0, 4096, nil)
		for i := 1; i < len(entries); i++ {
			page := c.readdir(c.dir, entries[i-1].cookie.uint32(), 4096)
			page.eof.must(len(page.entries) > 0, "an entry before it")
			page.entries[0].name.equals(entries[i].name.data)
		}
	}),
	check2("readdir.last-cookie", Expected, "2.2.17", "The last cookie gives an empty list and eof", func(c client2) {
		names := c.fill(3)
		entries := c.list(c.dir, 0, 4096, nil)
		c.areNamed(entries, names...)
		page := c.readdir(c.dir, entries[len(entries)-1].cookie.uint32(), 4096)
		page.eof.is(1).must(len(page.entries) == 0, "no entry before it")
	}),
	check2("readdir.restart", Required, "2.2.17", "Cookie 0 starts again, and shows what has changed", func(c client2) {
		names := c.fill(30)
		c.readdir(c.dir, 0, 512)
		c.do(procRename2, c.dir, names[0], c.dir, "new")
		c.lists(c.dir, append(names[1:], "new")...)
	}),
	check2("readdir.cookie-other-socket", Required, "1.3, 2.2.17", "A cookie works from a new socket", func(c client2) {
		names := c.fill(40)
		page := c.readdir(c.dir, 0, 512)
		page.eof.must(len(page.entries) > 0, "an entry before it")
		rest := client2{peer: c.trial.dial(nfs2)}.list(c.dir, page.entries[len(page.entries)-1].cookie.uint32(), 512, nil)
		c.areNamed(append(page.entries, rest...), names...)
	}),
	check2("readdir.cookie-31-bits", Expected, "2.2.17", "Cookies are below 2^31, as 32-bit programs need", func(c client2) {
		c.fill(20)
		for _, entry := range c.list(c.dir, 0, 4096, nil) {
			entry.cookie.atMost(1<<31 - 1)
		}
	}),
	check2("readdir.while-removing", Expected, "2.2.17", "Removing each page's entries, as rm -r does, skips none", func(c client2) {
		names := c.fill(40)
		c.areNamed(c.list(c.dir, 0, 512, func(page page2) {
			for _, entry := range page.entries {
				if name := string(entry.name.data); slices.Contains(names, name) {
					c.do(procRemove2, c.dir, name)
				}
			}
		}), names...)
	}),
	check2("readdir.while-creating", Expected, "2.2.17", "New entries make a listing neither skip nor repeat old ones", func(c client2) {
		names, added := c.fill(40), 0
		entries := c.list(c.dir, 0, 512, func(page2) {
			added++
			c.create(fmt.Sprint("+", added), sattr2{"mode": 0o644})
		})
		c.areNamed(slices.DeleteFunc(entries, func(e entry2) bool { return strings.HasPrefix(string(e.name.data), "+") }), names...)
	}),
)
