package conformance

import "slices"

// change2 is a call that changes a directory, and would not do the same a second time.
type change2 struct {
	id, name  string
	procedure int
	// prepare sets up, and returns the arguments of, a call that makes or removes that entry.
	prepare func(c client2, name string) raw
	removes bool
}

var changes2 = []change2{
	{"create", "CREATE", procCreate2, func(c client2, name string) raw {
		return pack(c.dir, name, sattr2{"mode": 0o644, "size": 0}.raw())
	}, false},
	{"mkdir", "MKDIR", procMkdir2, func(c client2, name string) raw { return pack(c.dir, name, sattr2{"mode": 0o755}.raw()) }, false},
	{"symlink", "SYMLINK", procSymlink2, func(c client2, name string) raw { return pack(c.dir, name, "x", sattr2{}.raw()) }, false},
	{"link", "LINK", procLink2, func(c client2, name string) raw { return pack(c.file("from-"+name, ""), c.dir, name) }, false},
	{"rename", "RENAME", procRename2, func(c client2, name string) raw {
		c.file("from-"+name, "")
		return pack(c.dir, "from-"+name, c.dir, name)
	}, false},
	{"remove", "REMOVE", procRemove2, func(c client2, name string) raw { c.file(name, ""); return pack(c.dir, name) }, true},
	{"rmdir", "RMDIR", procRmdir2, func(c client2, name string) raw { c.subdir(name); return pack(c.dir, name) }, true},
}

// done reads a successful result, and looks for the effect.
func (change change2) done(c client2, r *reply, name string) {
	if change.procedure == procCreate2 || change.procedure == procMkdir2 {
		diropres2(r)
	} else {
		r.status(ok2).end()
	}
	if change.removes {
		c.absent(c.dir, name)
	} else {
		c.lookup(c.dir, name)
	}
}

// resend sends a call again, and ends the check unless it gets the same result.
func (c client2) resend(first *reply) {
	want := first.data[first.accepted().offset:]
	r := c.exchange(first.sent).accepted()
	r.fixed("result of the repeated call", len(want)).equals(want)
	r.end()
}

// withXIDOf2 returns a call with the xid of another.
func withXIDOf2(other, message raw) raw { return slices.Concat(other[:4], message[4:]) }

var (
	_ = register(family2(changes2, func(change change2) Check {
		return check2("duplicate."+change.id, Expected, "3.6", "A resent "+change.name+" gets its first reply, and is not run again", func(c client2) {
			first := c.call(change.procedure, change.prepare(c, "a"))
			change.done(c, first, "a")
			if change.procedure != procCreate2 {
				c.resend(first)
				return
			}
			file, _ := c.lookup(c.dir, "a")
			c.write(file, 0, "data")
			c.resend(first)
			c.holds(file, "data")
		})
	})...)
	_ = register(family2(changes2, func(change change2) Check {
		return check2("xid-reused."+change.id, Expected, "3.6", change.name+" with an old xid and other arguments, as after a reboot, is run", func(c client2) {
			first, second := c.message(change.procedure, change.prepare(c, "a")), c.message(change.procedure, change.prepare(c, "b"))
			change.done(c, c.exchange(first).accepted(), "a")
			change.done(c, c.exchange(withXIDOf2(first, second)).accepted(), "b")
		})
	})...)
	_ = register(family2(changes2, func(change change2) Check {
		return check2(change.id+".directory-mtime", Expected, "2.3.5", change.name+" moves the directory's mtime, which clients' caches watch", func(c client2) {
			args := change.prepare(c, "a")
			c.age(c.dir)
			change.done(c, c.call(change.procedure, args), "a")
			c.getattr(c.dir).mtime.seconds.isNot(longAgo2)
		})
	})...)
)

var _ = register(
	check2("duplicate.setattr", Expected, "3.6", "A resent truncation does not destroy later writes", func(c client2) {
		file := c.file("f", "old")
		first := c.call(procSetattr2, file, sattr2{"size": 0}.raw())
		attrstat2(first)
		c.write(file, 0, "new")
		c.resend(first)
		c.holds(file, "new")
	}),
	check2("duplicate.write", Expected, "3.6", "A resent WRITE does not undo a later one", func(c client2) {
		file := c.file("f", "")
		first := c.call(procWrite2, file, 0, 0, 0, "old")
		attrstat2(first)
		c.write(file, 0, "new")
		c.resend(first)
		c.holds(file, "new")
	}),
	check2("duplicate.after-other-calls", Expected, "3.6", "A resent REMOVE spares a new file of that name, 50 changes later", func(c client2) {
		c.file("f", "")
		first := c.call(procRemove2, c.dir, "f")
		first.status(ok2).end()
		file := c.file("f", "")
		for i := range 50 {
			c.write(file, i, "x")
		}
		c.resend(first)
		c.lists(c.dir, "f")
	}),
	check2("duplicate.new-xid", Required, "2.2.11, 2.3.1", "The same arguments with a new xid are a new call", func(c client2) {
		c.file("f", "")
		c.do(procRemove2, c.dir, "f")
		refused2(c.call(procRemove2, c.dir, "f"), noent2)
	}),
	check2("xid-reused.setattr", Expected, "3.6", "SETATTR with an old xid and another mode is run", func(c client2) {
		file := c.file("f", "")
		first := c.setattr(file, sattr2{"mode": 0o600}).mode.reply.sent
		attrstat2(c.exchange(withXIDOf2(first, c.message(procSetattr2, file, sattr2{"mode": 0o640}.raw()))).accepted())
		c.getattr(file).hasMode(0o640)
	}),
	check2("xid-reused.write", Expected, "3.6", "WRITE with an old xid and other data is run", func(c client2) {
		file := c.file("f", "")
		first := c.write(file, 0, "old").size.reply.sent
		attrstat2(c.exchange(withXIDOf2(first, c.message(procWrite2, file, 0, 0, 0, "new"))).accepted())
		c.holds(file, "new")
	}),
	check2("xid-reused.procedure", Expected, "3.6", "An old xid and arguments with another procedure are a new call", func(c client2) {
		c.subdir("d")
		first := c.call(procLookup2, c.dir, "d")
		diropres2(first)
		c.exchange(withXIDOf2(first.sent, c.message(procRmdir2, c.dir, "d"))).accepted().status(ok2).end()
		c.absent(c.dir, "d")
	}),
	check2("xid-reused.read", Expected, "3.6", "A repeated READ, as from a board that boots again, gets fresh data", func(c client2) {
		file := c.file("f", "old")
		first := c.read(file, 0, 3).reply.sent
		c.write(file, 0, "new")
		_, data := readres2(c.exchange(first).accepted())
		data.equals([]byte("new"))
	}),
)
