package conformance

import (
	"slices"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// Ids that are unlikely to be anyone's.
const user3, group3 = 54321, 54322

const permissions3 = "RFC 1813 4.4"

// RFC 1813 leaves the rules of permission to the server, so most of these are only what clients expect.
var _ = register(
	required3(access3, "subset", "grants nothing that was not asked for", func(c client3) {
		for _, asked := range []uint32{0, mayRead3, mayLookUp3, mayModify3 | mayDelete3} {
			bits := c.ok(access3, c.top(), asked).bits
			bits.must(bits.uint32()&^asked == 0, "no bits but those of %d", asked)
		}
	}),
	expected3(access3, "file", "follows the mode of a file", func(c client3) {
		h, other := c.file("f"), c.stranger()
		for _, row := range [][2]int{{0o600, 0}, {0o604, mayRead3}, {0o602, mayModify3 | mayExtend3}, {0o705, mayRead3 | mayExecute3}} {
			c.set(h, sattr3{mode: row[0]})
			other.ok(access3, h, mayRead3|mayModify3|mayExtend3|mayExecute3).bits.is(uint64(row[1]))
		}
	}),
	expected3(access3, "directory", "follows the mode of a directory", func(c client3) {
		const all = mayAll3 &^ mayExecute3
		h, other := c.subdir("d"), c.stranger()
		for _, row := range [][2]int{{0o700, 0}, {0o701, mayLookUp3}, {0o705, mayRead3 | mayLookUp3}, {0o707, all}} {
			c.set(h, sattr3{mode: row[0]})
			other.ok(access3, h, all).bits.is(uint64(row[1]))
		}
	}),
	check3("permission.owner", Expected, permissions3, "The owner can write and read a file whatever its mode", func(c client3) {
		other := c.stranger()
		other.ok(create3, c.dir(), "f", guarded3, mode3(0))
		h := c.find(c.dir(), "f")
		other.write(h, 0, fileSync3, "mine")
		other.contains(h, "mine")
	}),
	check3("permission.execute-only", Expected, permissions3, "Leave to execute is leave to read", func(c client3) {
		h := c.file("f")
		c.set(h, sattr3{mode: 0o711})
		c.stranger().contains(h, contents3)
	}),
	check3("permission.groups", Expected, permissions3, "A caller's further groups count", func(c client3) {
		c.t.needRoot()
		h, other := c.file("f"), c.stranger()
		c.set(h, sattr3{mode: 0o640, gid: group3 + 1})
		other.try(read3, h, "").is(errAcces3)
		other.credential = authSys(sunrpc.AuthSys{UID: user3, GID: group3, Groups: []uint32{group3 + 2, group3 + 1}})
		other.contains(h, contents3)
	}),
	check3("permission.chmod", Expected, permissions3, "Only the owner changes a mode", func(c client3) {
		h := c.file("f")
		before := c.stat(h)
		c.stranger().try(setattr3, h, "").is(errPerm3, errAcces3)
		c.stat(h).matches(before)
	}),
	check3("permission.chown", Expected, permissions3, "A user cannot take a file over", func(c client3) {
		h := c.file("f")
		c.stranger().do(setattr3, h, sattr3{uid: user3}.packed(), false).is(errPerm3, errAcces3)
		c.stat(h).uid.isNot(user3)
	}),
	check3("permission.touch", Expected, permissions3, "Leave to write allows the server's time, and no other", func(c client3) {
		h, other := c.timed(), c.stranger()
		c.set(h, sattr3{mode: 0o666, mtime: longAgo3})
		other.set(h, sattr3{atime: serverTime3{}, mtime: serverTime3{}}).mtime.isNot(longAgo3)
		other.do(setattr3, h, sattr3{mtime: longAgo3}.packed(), false).is(errPerm3, errAcces3)
	}),
	check3("permission.sticky", Expected, permissions3, "A sticky directory protects others' files", func(c client3) {
		c.file("f")
		other := c.stranger()
		c.set(c.dir(), sattr3{mode: 0o1777})
		other.do(remove3, c.dir(), "f").is(errPerm3, errAcces3)
		c.find(c.dir(), "f")
	}),
)

var _ = register(family3(Expected, "denied", "without permission is ACCES, and changes nothing",
	slices.Concat(dirUsers3, []int{read3, write3}), func(c client3, procedure int) {
		other, h := c.stranger(), c.prepare(procedure)
		if procedure == read3 {
			h = c.find(h, "f")
		}
		args := c.args3(procedure, h, "x")
		before := c.set(h, sattr3{mode: 0o700})
		other.do(procedure, args).is(errAcces3)
		c.stat(h).matches(before)
	})...)

// stranger returns a client that is another user, or skips the check if the server does not take it for that.
func (c client3) stranger() client3 {
	other, dir := client3{c.t.dial(nfs3), c.t}, c.dir()
	other.credential = authSys(sunrpc.AuthSys{UID: user3, GID: group3})
	r := other.exchange(other.message(create3, other.args3(create3, dir, "probe")))
	if r.word("message type"); r.word("reply status").isSet() || r.accepted().result3(create3).status.isSet() {
		c.t.skip("the server does not let uid %d create a file", user3)
	}
	uid := c.stat(c.find(dir, "probe")).uid.value
	c.ok(remove3, dir, "probe")
	if uid != user3 || c.t.owner == user3 {
		c.t.skip("it needs root for a second user, and the server gives the files of uid %d to uid %d", user3, uid)
	}
	return other
}
