package conformance

import "strings"

type readCase2 struct {
	id            string
	level         Level
	title         string
	size          int
	offset, count uint32
}

// The RFC lets READ return less than was asked for, but clients take that for the end
// of the file. So a short read fails only the checks that are Expected.
var _ = register(family2([]readCase2{
	{"start", Required, "The first byte is at offset 0", 100, 0, 1},
	{"middle", Required, "READ starts at the offset and keeps to the count", 100, 37, 20},
	{"padding", Required, "Data of odd length is padded with zeros", 100, 1, 5},
	{"across-end", Required, "READ stops at the end of the file", 100, 90, 50},
	{"count-zero", Expected, "A count of 0 reads nothing", 100, 10, 0},
	{"at-end", Expected, "READ at the end succeeds with no data", 100, 100, 1024},
	{"past-end", Expected, "READ past the end succeeds with no data", 100, 5000, 1024},
	{"empty-file", Expected, "READ of an empty file succeeds with no data", 0, 0, 1024},
	{"full", Expected, "8192 bytes come in one reply", 10000, 0, maxData2},
	{"unaligned", Expected, "A READ that spans blocks is not cut short", 10000, 4001, 5003},
	{"offset-2g", Expected, "An offset of 2^31 is not negative", 100, 1 << 31, 16},
	{"offset-wraps", Expected, "Offset plus count does not wrap at 2^32", 100, 1<<32 - 4, 16},
	{"count-over-limit", Expected, "A count over 8192 is shortened", 10000, 0, maxData2 + 1},
	{"count-huge", Expected, "A count of 2^32-1 is shortened", 100, 0, 1<<32 - 1},
}, func(row readCase2) Check {
	return check2("read."+row.id, row.level, "2.2.7", row.title, func(c client2) {
		contents := pattern2(row.size)
		want := contents[min(uint64(row.offset), uint64(row.size)):]
		want = want[:min(len(want), int(min(row.count, maxData2)))]
		data := c.read(c.file("f", contents), row.offset, row.count)
		if row.level == Required && len(data.data) > 0 {
			want = want[:min(len(want), len(data.data))]
		}
		data.equals([]byte(want))
	})
})...)

type writeCase2 struct {
	id           string
	level        Level
	title        string
	size, offset int
	data         string
}

var _ = register(family2([]writeCase2{
	{"new", Required, "WRITE fills an empty file", 0, 0, "abcd"},
	{"append", Required, "WRITE at the end extends the file", 10, 10, "abcd"},
	{"middle", Required, "WRITE inside a file leaves the rest", 100, 33, "abcd"},
	{"start", Required, "WRITE at offset 0 does not truncate", 100, 0, "abcd"},
	{"across-end", Required, "WRITE may overlap the end", 10, 8, "abcdefgh"},
	{"padding", Required, "The padding of the data is not written", 10, 2, "abcde"},
	{"full", Required, "WRITE takes 8192 bytes of any value, at any offset", 10, 3, pattern2(maxData2)},
	{"hole", Expected, "A gap before the data reads as zeros", 3, 9000, "abcd"},
	{"nothing", Expected, "An empty WRITE changes nothing", 10, 5, ""},
	{"nothing-past-end", Expected, "An empty WRITE does not extend the file", 10, 500, ""},
}, func(row writeCase2) Check {
	return check2("write."+row.id, row.level, "2.2.9", row.title, func(c client2) {
		want := pattern2(row.size)
		file := c.file("f", want)
		if end := row.offset + len(row.data); row.data != "" {
			want += strings.Repeat("\x00", max(0, end-len(want)))
			want = want[:row.offset] + row.data + want[end:]
		}
		c.write(file, row.offset, row.data).size.is(uint64(len(want)))
		c.holds(file, want)
	})
})...)

var _ = register(
	check2("read.attributes", Required, "2.2.7", "READ returns the file's attributes", func(c client2) {
		file := c.file("f", "some data")
		a, _ := readres2(c.call(procRead2, file, 0, 4, 0))
		a.describes(c.getattr(file))
	}),
	check2("read.totalcount", Required, "2.2.7", "totalcount is unused", func(c client2) {
		file := c.file("f", "some data")
		for _, total := range []uint32{1, unset2} {
			_, data := readres2(c.call(procRead2, file, 0, 4, total))
			data.equals(c.read(file, 0, 4).data)
		}
	}),
	check2("read.directory", Expected, "2.3.1", "READ of a directory is NFSERR_ISDIR", func(c client2) {
		refused2(c.call(procRead2, c.dir, 0, 512, 0), isdir2)
	}),
	check2("read.symlink", Expected, "2.3.1", "READ of a link is 21 or 22, on which U-Boot tries READLINK", func(c client2) {
		c.file("f", "data")
		refused2(c.call(procRead2, c.link("l", "f"), 0, 512, 0), isdir2, inval2)
	}),
	check2("write.attributes", Required, "2.2.9", "WRITE returns the attributes after the write", func(c client2) {
		file := c.file("f", "")
		c.write(file, 0, "data").describes(c.getattr(file))
	}),
	check2("write.ignored-fields", Required, "2.2.9", "beginoffset and totalcount are ignored", func(c client2) {
		file := c.file("f", "......")
		attrstat2(c.call(procWrite2, file, 4, 1, 1, "abc"))
		c.holds(file, ".abc..")
	}),
	check2("write.mtime", Required, "2.3.5", "WRITE moves mtime", func(c client2) {
		file := c.file("f", "data")
		c.age(file)
		c.write(file, 0, "x").mtime.seconds.isNot(longAgo2)
		c.getattr(file).mtime.seconds.isNot(longAgo2)
	}),
	check2("write.atomic", Required, "2.2.9", "Two clients' WRITEs are not mixed", func(c client2) {
		const size = 6000
		file, other := c.file("f", ""), c.trial.dial(nfs2)
		for range 5 {
			first := c.message(procWrite2, file, 0, 0, 0, strings.Repeat("a", size))
			c.send(first)
			attrstat2(other.call(procWrite2, file, 0, 0, 0, strings.Repeat("b", size)))
			attrstat2(c.replyTo(first).accepted())
			c.holds(file, strings.Repeat(string(c.read(file, 0, 1).data), size))
		}
	}),
	check2("write.over-limit", Expected, "3.5", "A WRITE of over 8192 bytes is refused or done whole", func(c client2) {
		file, data := c.file("f", ""), pattern2(maxData2+4)
		r := c.exchange(c.message(procWrite2, file, 0, 0, 0, data))
		if tolerated2(r) {
			attrstat2(r)
		} else {
			data = ""
		}
		c.holds(file, data)
	}),
	check2("write.directory", Required, "2.3.1", "A directory cannot be written to", func(c client2) {
		refused2(c.call(procWrite2, c.dir, 0, 0, 0, "data"))
		c.lists(c.dir)
	}),
	check2("write.symlink", Required, "2.2.14", "WRITE does not follow a link", func(c client2) {
		file := c.file("f", "data")
		if r := c.call(procWrite2, c.link("l", "f"), 0, 0, 0, "x"); succeeded2(r) {
			attrstat2(r).kind.is(symlink2)
		}
		c.holds(file, "data")
	}),
)

// tolerated2 reads the reply to a call that may be GARBAGE_ARGS, and reports
// whether it succeeded. If so, the status is left unread.
func tolerated2(r *reply) bool {
	const garbageArgs = 4
	if r.acceptance().is(0, garbageArgs).isSet() {
		r.end()
		return false
	}
	return succeeded2(r)
}
