package conformance

import (
	"math"
	"strings"
)

const beyond32Bits3 = uint64(1<<32 + 2)

// READ, WRITE and COMMIT.
var _ = register(
	required3(read3, "middle", "gives the bytes asked for, padded, without eof", func(c client3) {
		h := c.file("f")
		for n := 1; n <= 5; n++ {
			res := c.holds(h, 2, contents3[2:2+n])
			res.eof.is(0)
			res.attr.matches(c.stat(h))
		}
	}),
	required3(read3, "to-end", "sets eof when it ends exactly at the end", func(c client3) { c.holds(c.file("f"), 4, contents3[4:]).eof.is(1) }),
	required3(read3, "across-end", "stops at the end, with eof", func(c client3) {
		res := c.ok(read3, c.file("f"), uint64(9), 100)
		res.data.equals([]byte("9"))
		res.eof.is(1)
	}),
	required3(read3, "at-end", "at the end gives no data and eof", func(c client3) { c.nothingAt(c.file("f"), 10) }),
	required3(read3, "past-end", "past the end gives no data and eof", func(c client3) { c.nothingAt(c.file("f"), 5000) }),
	required3(read3, "empty-file", "of an empty file gives no data and eof", func(c client3) { c.nothingAt(c.t.dir().file("f", "").v3(), 0) }),
	required3(read3, "offset-64", "does not cut its offset to 32 bits", func(c client3) { c.nothingAt(c.file("f"), beyond32Bits3) }),
	expected3(read3, "offset-max", "at the greatest offsets does not wrap round", func(c client3) {
		h := c.file("f")
		for _, offset := range []uint64{math.MaxInt64, 1 << 63, math.MaxUint64} {
			if res := c.do(read3, h, offset, 8).is(ok3, errInval3, errFBig3); !res.status.isSet() {
				res.count.is(0)
				res.eof.is(1)
			}
		}
	}),
	required3(read3, "count-zero", "of no bytes succeeds, without eof", func(c client3) {
		res := c.ok(read3, c.file("f"), uint64(0), 0)
		res.count.is(0)
		res.eof.is(0)
	}),
	required3(read3, "count-over-max", "of more than rtmax is shortened, not refused", func(c client3) {
		h := c.file("f")
		res := c.ok(read3, h, uint64(0), uint32(min(c.ok(fsinfo3, h).info["rtmax"].value+1, math.MaxUint32)))
		res.data.equals([]byte(contents3[:res.count.atLeast(1).atMost(10).value]))
	}),
	expected3(read3, "whole-blocks", "gives all of 1024 bytes, with attributes, as boot loaders need", func(c client3) {
		data := pattern3(3000)
		res := c.ok(read3, c.t.dir().file("f", data).v3(), uint64(1024), 1024)
		res.data.equals([]byte(data[1024:2048]))
		if res.attr == nil {
			c.t.fail("the reply has no attributes")
		}
	}),
	expected3(read3, "directory", "of a directory is INVAL or ISDIR", func(c client3) { c.try(read3, c.top(), "").is(errInval3, errIsDir3) }),
	expected3(read3, "symlink", "of a link is INVAL or ISDIR, which makes U-Boot follow it", func(c client3) {
		c.file("f")
		c.try(read3, c.symlink("l", "f"), "").is(errInval3, errIsDir3)
	}),

	required3(write3, "file-sync", "with FILE_SYNC commits everything", func(c client3) { c.overwrite(fileSync3) }),
	required3(write3, "data-sync", "with DATA_SYNC commits at least the data", func(c client3) { c.overwrite(dataSync3) }),
	required3(write3, "unstable", "with UNSTABLE can be read back at once", func(c client3) { c.overwrite(unstable3) }),
	required3(write3, "hole", "past the end leaves zeros between", func(c client3) {
		h := c.file("f")
		c.write(h, 5010, fileSync3, "end")
		c.contains(h, contents3+strings.Repeat("\x00", 5000)+"end")
	}),
	required3(write3, "count-zero", "of no bytes changes neither size nor mtime", func(c client3) {
		h := c.file("f")
		before := c.set(h, sattr3{mtime: longAgo3})
		c.ok(write3, h, uint64(100), 0, fileSync3, "").count.is(0)
		c.stat(h).mtime.is(before.mtime.value)
		c.contains(h, contents3)
	}),
	required3(write3, "large", "takes wtmax bytes, up to 32 KiB, at an odd offset", func(c client3) {
		h := c.file("f")
		data := pattern3(int(min(c.ok(fsinfo3, h).info["wtmax"].atLeast(1).value, 32<<10)))
		c.write(h, 9, fileSync3, data)
		c.contains(h, contents3[:9]+data)
	}),
	required3(write3, "offset-64", "across 4 GiB lands there", func(c client3) {
		h := c.sparse()
		c.write(h, 1<<32-2, fileSync3, "ab")
		c.write(h, 1<<32, fileSync3, "cd")
		c.stat(h).size.is(beyond32Bits3)
		c.holds(h, 1<<32-4, "\x00\x00abcd").eof.is(1)
		c.holds(h, 0, contents3)
	}),
	expected3(write3, "offset-max", "that would end past 2^64 is refused", func(c client3) {
		h := c.file("f")
		c.do(write3, h, uint64(math.MaxUint64-1), 4, fileSync3, "data").is(errFBig3, errInval3)
		c.contains(h, contents3)
	}),
	expected3(write3, "count-over-data", "with a count over its data writes no more than the data", func(c client3) {
		h := c.file("f")
		r := c.exchange(c.message(write3, h, uint64(0), 100, fileSync3, "0123"))
		if !r.acceptance().is(0, garbageArgs3).isSet() {
			r.result3(write3).is(ok3, errInval3).count.atMost(4)
		}
		c.contains(h, contents3)
	}),
	expected3(write3, "directory", "to a directory is INVAL or ISDIR", func(c client3) { c.try(write3, c.dir(), "").is(errInval3, errIsDir3) }),
	expected3(write3, "symlink", "to a link does not follow it", func(c client3) {
		h := c.file("f")
		c.try(write3, c.symlink("l", "f"), "").fails()
		c.contains(h, contents3)
	}),
	required3(write3, "verifier", "has one verifier for all calls and connections", func(c client3) {
		h, other := c.file("f"), client3{c.t.dial(nfs3), c.t}
		verifier := c.write(h, 0, unstable3, "a").verifier.data
		c.write(h, 1, fileSync3, "b").verifier.equals(verifier)
		other.write(h, 2, unstable3, "c").verifier.equals(verifier)
	}),

	required3(commit3, "whole", "of a whole file has the verifier of the write", func(c client3) { c.committed(0, 0) }),
	required3(commit3, "range", "of a range has the verifier of the write", func(c client3) { c.committed(10, 4) }),
	expected3(commit3, "past-end", "of a range past the end succeeds", func(c client3) { c.committed(5000, 100) }),
	required3(commit3, "clean", "with nothing to commit succeeds", func(c client3) {
		h := c.file("f")
		c.ok(commit3, h, uint64(0), 0).wcc.after.matches(c.stat(h))
	}),
)

func (c client3) nothingAt(h []byte, offset uint64) {
	res := c.ok(read3, h, offset, 16)
	res.count.is(0)
	res.eof.is(1)
}

func (c client3) overwrite(stable int) {
	h := c.file("f")
	c.write(h, 2, stable, "abc")
	c.write(h, 9, stable, "vwxyz")
	c.contains(h, "01abc5678vwxyz")
}

func (c client3) committed(offset uint64, count int) {
	h := c.file("f")
	verifier := c.write(h, 10, unstable3, "more").verifier.data
	c.ok(commit3, h, offset, count).verifier.equals(verifier)
	c.contains(h, contents3+"more")
}

// sparse returns a file that can grow past 4 GiB without using the space, or skips the check.
func (c client3) sparse() []byte {
	const probe = uint64(4 << 20)
	h := c.file("f")
	if c.ok(fsinfo3, h).info["maxfilesize"].value < beyond32Bits3 {
		c.t.skip("FSINFO says that files cannot be that large")
	}
	c.t.cleanup(func() { c.do(remove3, c.dir(), "f") })
	c.write(h, probe, fileSync3, "x")
	if c.stat(h).used.value > probe/2 {
		c.t.skip("the server stores holes, so the file would take 4 GiB")
	}
	c.set(h, sattr3{size: uint64(len(contents3))})
	return h
}
