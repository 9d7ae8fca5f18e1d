package conformance

import "strings"

// Attributes of files and of file systems.
var _ = register(
	required3(null3, "empty", "has an empty result", func(c client3) { c.call(null3).end() }),
	required3(getattr3, "top", "says that the mounted directory is one", func(c client3) { c.stat(c.top()).kind.is(directory3) }),
	expected3(getattr3, "top-links", "gives the mounted directory a link and a fileid", func(c client3) {
		a := c.stat(c.top())
		a.nlink.atLeast(1)
		a.fileid.isNot(0)
	}),
	required3(getattr3, "file", "gives a file's type, size and links", func(c client3) {
		a := c.stat(c.file("f"))
		a.kind.is(regular3)
		a.size.is(uint64(len(contents3)))
		a.nlink.is(1)
	}),
	expected3(getattr3, "symlink", "describes a link itself, with its target's length for size", func(c client3) {
		a := c.stat(c.symlink("l", "nowhere"))
		a.kind.is(symbolic3)
		a.size.is(7)
	}),
	check3("getattr.identity", Required, "RFC 1813 2.5", "Files of a file system share an fsid and differ in fileid", func(c client3) {
		dir, f, g := c.stat(c.dir()), c.stat(c.file("f")), c.stat(c.file("g"))
		f.fsid.is(dir.fsid.value)
		g.fsid.is(dir.fsid.value)
		f.fileid.isNot(dir.fileid.value).isNot(g.fileid.value)
	}),

	required3(setattr3, "mode", "sets the mode, and nothing else", func(c client3) {
		h := c.file("f")
		before := c.set(h, sattr3{mtime: longAgo3})
		for _, mode := range []int{0o751, 0, 0o624} {
			a := c.set(h, sattr3{mode: mode})
			a.hasMode3(mode)
			a.mtime.is(before.mtime.value)
			a.uid.is(before.uid.value)
		}
		c.contains(h, contents3)
	}),
	required3(setattr3, "nothing", "with nothing to set changes nothing", func(c client3) {
		h := c.file("f")
		before, after := c.stat(h), c.set(h, sattr3{})
		after.mode.is(before.mode.value)
		after.mtime.is(before.mtime.value)
		after.size.is(before.size.value)
	}),
	required3(setattr3, "shrink", "cuts a file short, and changes its mtime", func(c client3) {
		h := c.file("f")
		c.set(h, sattr3{mtime: longAgo3})
		c.set(h, sattr3{size: uint64(3)}).mtime.isNot(longAgo3)
		c.contains(h, "012")
	}),
	required3(setattr3, "grow", "extends a file with zeros, not with what was cut off", func(c client3) {
		h := c.file("f")
		c.set(h, sattr3{size: uint64(3)})
		c.set(h, sattr3{size: uint64(5000)})
		c.contains(h, "012"+strings.Repeat("\x00", 4997))
	}),
	required3(setattr3, "size-64", "takes a size over 4 GiB", func(c client3) {
		h := c.sparse()
		c.set(h, sattr3{size: beyond32Bits3}).size.is(beyond32Bits3)
	}),
	expected3(setattr3, "size-of-directory", "refuses to truncate a directory", func(c client3) {
		c.file("f")
		c.do(setattr3, c.dir(), sattr3{size: uint64(0)}.packed(), false).is(errInval3, errIsDir3)
		c.lists(c.dir(), "f")
	}),
	required3(setattr3, "client-time", "sets atime and mtime, each by itself", func(c client3) {
		const later = longAgo3 + 86400<<32
		h := c.timed()
		c.set(h, sattr3{atime: longAgo3})
		a := c.set(h, sattr3{mtime: later})
		a.atime.is(longAgo3)
		a.mtime.is(later)
	}),
	required3(setattr3, "server-time", "sets a time from the server's clock", func(c client3) {
		h := c.timed()
		made := c.stat(h).mtime.value
		c.set(h, sattr3{atime: longAgo3, mtime: longAgo3})
		a := c.set(h, sattr3{atime: serverTime3{}, mtime: serverTime3{}})
		a.atime.atLeast(made - 2<<32).atMost(made + 600<<32)
		a.mtime.atLeast(made - 2<<32).atMost(made + 600<<32)
	}),
	expected3(setattr3, "nanoseconds", "keeps times as finely as time_delta says", func(c client3) {
		const want = longAgo3 + 123_456_789
		h := c.timed()
		delta := min(c.ok(fsinfo3, h).info["time_delta"].value, 1e9)
		c.set(h, sattr3{mtime: want}).mtime.atLeast(want - min(delta, 123_456_789)).atMost(want + delta)
	}),
	expected3(setattr3, "size-and-time", "with a size and an mtime keeps that mtime", func(c client3) {
		a := c.set(c.timed(), sattr3{size: uint64(2), mtime: longAgo3})
		a.size.is(2)
		a.mtime.is(longAgo3)
	}),
	required3(setattr3, "owner", "lets root give a file away", func(c client3) {
		c.t.needRoot()
		h := c.file("f")
		c.set(h, sattr3{uid: user3}).uid.is(user3)
		a := c.set(h, sattr3{gid: group3})
		a.uid.is(user3)
		a.gid.is(group3)
	}),
	required3(setattr3, "guard-right", "goes ahead if the guard is the ctime", func(c client3) {
		h := c.file("f")
		c.ok(setattr3, h, mode3(0o600), true, c.stat(h).ctime.value)
		c.stat(h).hasMode3(0o600)
	}),
	required3(setattr3, "guard-wrong", "is NOT_SYNC if the guard is a second off", func(c client3) { c.wrongGuard(1 << 32) }),
	required3(setattr3, "guard-nanoseconds", "is NOT_SYNC if the guard is a nanosecond off", func(c client3) { c.wrongGuard(1) }),
	expected3(setattr3, "symlink", "on a link leaves its target alone", func(c client3) {
		h := c.file("f")
		before := c.stat(h)
		c.do(setattr3, c.symlink("l", "f"), sattr3{mode: 0o600, mtime: longAgo3}.packed(), false)
		c.stat(h).matches(before)
	}),

	required3(fsstat3, "consistent", "has no more available than free, nor free than in all", func(c client3) {
		info := c.ok(fsstat3, c.top()).info
		info["abytes"].atMost(info["fbytes"].atMost(info["tbytes"].value).value)
		info["afiles"].atMost(info["ffiles"].atMost(info["tfiles"].value).value)
	}),
	expected3(fsinfo3, "sizes", "prefers sizes that are neither 0 nor over the maximum", func(c client3) {
		info := c.ok(fsinfo3, c.top()).info
		info["rtpref"].atLeast(1).atMost(info["rtmax"].value)
		info["wtpref"].atLeast(1).atMost(info["wtmax"].value)
		info["dtpref"].atLeast(1)
		info["maxfilesize"].atLeast(1)
	}),
	onUDP3(expected3(fsinfo3, "datagram", "offers sizes that fit a datagram", func(c client3) {
		info := c.ok(fsinfo3, c.top()).info
		info["rtmax"].atMost(65000)
		info["wtmax"].atMost(65000)
	})),
	required3(fsinfo3, "properties", "claims only the kinds of link that work", func(c client3) {
		c.file("f")
		properties := c.ok(fsinfo3, c.dir()).info["properties"]
		for bit, procedure := range []int{link3, symlink3} {
			if properties.value>>bit&1 == 1 {
				c.try(procedure, c.dir(), procedureNames3[procedure]).status.is(ok3)
			}
		}
	}),
	required3(pathconf3, "name-max", "gives a name_max that can be used", func(c client3) {
		name := strings.Repeat("n", int(min(c.ok(pathconf3, c.dir()).info["name_max"].atLeast(1).value, maxName3)))
		c.try(create3, c.dir(), name).is(ok3)
		c.lists(c.dir(), name)
	}),
	required3(pathconf3, "case", "tells the truth about letter case", func(c client3) {
		c.file("Name")
		info := c.ok(pathconf3, c.dir()).info
		if info["case_insensitive"].isSet() {
			c.find(c.dir(), "nAME")
		} else {
			c.absent(c.dir(), "nAME")
		}
		if info["case_preserving"].isSet() {
			c.lists(c.dir(), "Name")
		}
	}),
)

func onUDP3(check Check) Check {
	check.only = "udp"
	return check
}

// hasMode3 ignores type bits, which some servers leave in the mode.
func (a *attr3) hasMode3(mode int) {
	a.mode.must(a.mode.value&0o7777 == uint64(mode), "%d (%#o)", mode, mode)
}

// timed returns a file whose times can be set, or skips the check.
func (c client3) timed() []byte {
	const canSetTime = 0x10
	h := c.file("f")
	if c.ok(fsinfo3, h).info["properties"].value&canSetTime == 0 {
		c.t.skip("FSINFO says that times cannot be set")
	}
	return h
}

func (c client3) wrongGuard(bit uint64) {
	h := c.file("f")
	before := c.stat(h)
	c.do(setattr3, h, mode3(0o600), true, before.ctime.value^bit).is(errNotSync3).wcc.after.matches(before)
	c.stat(h).matches(before)
}
