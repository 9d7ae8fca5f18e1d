package conformance

import (
	"bytes"
	"slices"
	"strings"
)

// The rules in this file hold for several procedures alike.

var (
	makers3      = []int{create3, mkdir3, symlink3, mknod3, link3}
	dirChangers3 = slices.Concat(makers3, []int{remove3, rmdir3, rename3})
	dirUsers3    = slices.Concat(dirChangers3, []int{lookup3, readdir3, readdirplus3})
	fileUsers3   = []int{getattr3, setattr3, access3, readlink3, read3, write3, fsstat3, fsinfo3, pathconf3, commit3}
)

var _ = register(slices.Concat(
	family3(Required, "stale", "of a removed object is STALE", slices.Concat(fileUsers3, dirUsers3), stale3),
	family3(Required, "not-directory", "in a file is NOTDIR", dirUsers3, func(c client3, procedure int) {
		h := c.file("f")
		c.try(procedure, h, "x").is(errNotDir3)
		c.contains(h, contents3)
	}),
	family3(Required, "exists", "of a name in use is EXIST, and leaves it alone", makers3, func(c client3, procedure int) {
		c.file("f")
		h := c.file("x")
		c.try(procedure, c.dir(), "x").is(errExist3)
		c.same(c.find(c.dir(), "x"), h)
		c.contains(h, contents3)
	}),
	family3(Required, "missing", "of a missing name is NOENT", []int{lookup3, remove3, rmdir3, rename3}, func(c client3, procedure int) {
		res, now := c.try(procedure, c.dir(), "x").is(errNoEnt3), c.stat(c.dir())
		res.dirAttr.matches(now)
		res.wcc.after.matches(now)
		c.lists(c.dir())
	}),
	family3(Required, "long-name", "of a name over name_max is NAMETOOLONG", []int{lookup3, create3, mkdir3}, func(c client3, procedure int) {
		info := c.ok(pathconf3, c.dir()).info
		if !info["no_trunc"].isSet() || info["name_max"].value > maxName3 {
			c.t.skip("the server cuts names short, or takes very long ones")
		}
		c.try(procedure, c.dir(), strings.Repeat("n", int(info["name_max"].value)+1)).is(errNameTooLong3)
		c.lists(c.dir())
	}),
	family3(Expected, "bad-name", `refuses "", "." and ".."`, makers3, func(c client3, procedure int) {
		c.file("f")
		d := c.subdir("d")
		for _, name := range []string{"", ".", ".."} {
			c.refuses(procedure, d, name)
		}
		c.lists(d)
	}),
	family3(Expected, "path", "does not take a path for a name", makers3, func(c client3, procedure int) {
		c.file("f")
		d := c.subdir("d")
		c.refuses(procedure, c.dir(), "d/x")
		c.lists(d)
	}),
	family3(Required, "wcc", "gives the attributes from before and after, if any", slices.Concat(dirChangers3, []int{setattr3, write3}), consistency3),
	family3(Expected, "retransmitted", "sent twice gets its first reply again", dirChangers3, func(c client3, procedure int) {
		c.replayed(procedure, c.args3(procedure, c.prepare(procedure), "x"), func() {})
	}),
	family3(Required, "top", "works on the mounted directory, and agrees with GETATTR",
		[]int{access3, readdir3, readdirplus3, fsstat3, fsinfo3, pathconf3}, func(c client3, procedure int) {
			want := c.stat(c.top())
			if a := c.try(procedure, c.top(), "").is(ok3).attr; a != nil {
				a.kind.is(directory3)
				a.fileid.is(want.fileid.value)
			}
		}),
)...)

var _ = register(
	check3("retransmitted.truncate", Expected, "RFC 1813 4.5", "A late copy of a truncation does not destroy newer data", func(c client3) {
		h := c.file("f")
		c.replayed(setattr3, pack(h, sattr3{size: uint64(0)}.packed(), false), func() { c.write(h, 0, fileSync3, "newer") })
		c.contains(h, "newer")
	}),
	check3("retransmitted.other-arguments", Expected, "RFC 1813 4.5", "A reused xid with other arguments is a new call", func(c client3) {
		dir := c.dir()
		c.ok(mkdir3, dir, "a", mode3(0o755))
		c.xid--
		c.ok(mkdir3, dir, "b", mode3(0o755))
		c.lists(dir, "a", "b")
	}),
	check3("retransmitted.new-xid", Required, "RFC 1813 4.5", "The same call with a new xid runs again", func(c client3) {
		c.file("f")
		c.ok(remove3, c.dir(), "f")
		c.do(remove3, c.dir(), "f").is(errNoEnt3)
	}),
	check3("handle.malformed", Expected, "RFC 1813 2.6", "A made-up handle is BADHANDLE or STALE", func(c client3) {
		for _, size := range []int{3, 32, 64} {
			c.do(getattr3, bytes.Repeat([]byte{0xa5}, size)).is(errBadHandle3, errStale3)
		}
	}),
	check3("handle.length", Expected, "RFC 1813 2.5", "Handles are whole words, and at most 56 bytes, as U-Boot and ESXi need", func(c client3) {
		if n := len(c.find(c.top(), ".")); n%4 != 0 || n > 56 {
			c.t.fail("a handle has %d bytes", n)
		}
	}),
	check3("handle.name-reused", Required, "RFC 1813 2.6", "A handle stays stale when its name is used again", func(c client3) {
		h := c.removed(create3, remove3)
		c.file("gone")
		c.do(getattr3, h).is(errStale3)
	}),
	check3("handle.renamed", Expected, source3(rename3), "A handle follows its file when that and its directory are renamed", func(c client3) {
		d := c.t.dir().mkdir("d")
		h, from, to := d.file("f", contents3).v3(), d.v3(), c.subdir("e")
		id := c.stat(h).fileid.value
		c.ok(rename3, c.dir(), "d", to, "moved")
		c.contains(h, contents3)
		c.ok(rename3, from, "f", to, "g")
		c.stat(h).fileid.is(id)
	}),
	check3("handle.other-link", Expected, source3(remove3), "A handle lasts while its file has any name", func(c client3) {
		h := c.file("f")
		c.ok(link3, h, c.subdir("d"), "g")
		c.ok(remove3, c.dir(), "f")
		c.stat(h).nlink.is(1)
		c.contains(h, contents3)
	}),
)

func stale3(c client3, procedure int) {
	c.file("f")
	maker, remover := create3, remove3
	if slices.Contains(dirUsers3, procedure) {
		maker, remover = mkdir3, rmdir3
	}
	h := c.removed(maker, remover)
	// This comes first, so that nothing is changed through a handle that has come to mean something else.
	c.do(getattr3, h).is(errStale3)
	c.try(procedure, h, "x").is(errStale3)
}

// removed returns the handle of "gone", which it makes and removes. It writes nothing,
// because a server may keep a file that was written open, and so alive, for a while.
func (c client3) removed(maker, remover int) []byte {
	c.try(maker, c.dir(), "gone").is(ok3)
	h := c.find(c.dir(), "gone")
	c.ok(remover, c.dir(), "gone")
	return h
}

// refuses checks that a name gets an error, or GARBAGE_ARGS as it does from Linux.
func (c client3) refuses(procedure int, dir []byte, name string) {
	r := c.exchange(c.message(procedure, c.args3(procedure, dir, name)))
	if r.acceptance().is(0, garbageArgs3).isSet() {
		r.end()
		return
	}
	status := r.result3(procedure).status
	status.must(status.isSet(), "an error for the name %+q", name)
}

// prepare returns a handle on which a procedure will succeed with the name "x".
func (c client3) prepare(procedure int) []byte {
	h := c.file("f")
	switch procedure {
	case setattr3, write3:
		return h
	case remove3, rename3:
		c.file("x")
	case rmdir3:
		c.subdir("x")
	}
	return c.dir()
}

func consistency3(c client3, procedure int) {
	h := c.prepare(procedure)
	before := c.set(h, sattr3{mtime: longAgo3})
	res, after := c.try(procedure, h, "x").is(ok3), c.stat(h)
	if res.wcc == (wcc3{}) {
		c.t.skip("the server sends no wcc data, as it may")
	}
	for _, w := range []wcc3{res.wcc, res.toWCC} {
		w.before.matches(before)
		w.after.matches(after)
	}
	if procedure != setattr3 {
		after.mtime.isNot(longAgo3)
	}
}

// replayed sends a call, and after between the same again, which must get the same reply.
func (c client3) replayed(procedure int, args raw, between func()) {
	message := c.message(procedure, args)
	first := c.exchange(message).accepted()
	result := first.data[first.offset:]
	first.result3(procedure).is(ok3)
	between()
	// A server may drop a copy that comes just after its reply, so send it until it is answered.
	var second *reply
	for i := 0; i < 4 && second == nil; i++ {
		c.send(message)
		second = c.replyWithin(message, c.timeout/8)
	}
	if second == nil {
		second = c.replyTo(message)
	}
	second.accepted().fixed("result", len(second.data)-second.offset).equals(result)
}
