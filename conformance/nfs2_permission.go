package conformance

import "github.com/spritely-nfs/spritely/sunrpc"

// Users and groups that are unlikely to be anyone's.
const (
	ownerID2    = 60101
	strangerID2 = 60102
	groupID2    = 60201
	otherGroup2 = 60202
)

// as returns a client for another user. It skips the check unless the server takes
// credentials as they come, and us for root, who can clear up after anyone.
func (c client2) as(uid, gid uint32, groups ...uint32) client2 {
	c.trial.needRoot()
	user := client2{c.trial.dial(nfs2), c.dir}
	user.credential = authSys(sunrpc.AuthSys{UID: uid, GID: gid, Groups: groups})
	r := user.call(procCreate2, c.dir, "who", sattr2{"mode": 0o600}.raw())
	if !succeeded2(r) {
		c.trial.skip("the server does not let uid %d create a file", uid)
	}
	_, a := diropres2(r)
	if c.do(procRemove2, c.dir, "who"); a.uid.uint32() != uid {
		c.trial.skip("ids are mapped: the server takes uid %d for %d", uid, a.uid.value)
	}
	return user
}

func (c client2) owner() client2    { return c.as(ownerID2, groupID2) }
func (c client2) member() client2   { return c.as(strangerID2, groupID2) }
func (c client2) stranger() client2 { return c.as(strangerID2, otherGroup2) }

// give hands an object to ownerID2 and groupID2, with that mode.
func (c client2) give(object raw, mode uint32) raw {
	c.setattr(object, sattr2{"uid": ownerID2, "gid": groupID2, "mode": mode}).uid.is(ownerID2)
	return object
}

func (c client2) isDenied(procedure int, args ...any) {
	refused2(c.call(procedure, args...), acces2, perm2)
}

type access2 struct {
	id, title         string
	user              func(client2) client2
	mode              uint32
	canRead, canWrite bool
}

// The RFC does not define permission checking, so none of this is Required.
var _ = register(family2([]access2{
	{"owner-overrides", "The owner reads and writes whatever the mode", client2.owner, 0, true, true},
	{"other-none", "Others cannot use a file of mode 0660", client2.stranger, 0o660, false, false},
	{"other-read", "Read permission does not allow WRITE", client2.stranger, 0o664, true, false},
	{"other-write", "Write permission does not allow READ", client2.stranger, 0o662, false, true},
	{"execute-reads", "Execute permission allows READ", client2.stranger, 0o711, true, false},
	{"group", "The caller's group counts", client2.member, 0o660, true, true},
	{"group-before-other", "A member of the group does not get the bits for others", client2.member, 0o606, false, false},
	{"more-groups", "The other groups in the credential count", func(c client2) client2 {
		return c.as(strangerID2, otherGroup2, otherGroup2+1, groupID2)
	}, 0o660, true, true},
}, func(row access2) Check {
	return check2("permission."+row.id, Expected, "3.3", row.title, func(c client2) {
		user, want := row.user(c), "data"
		file := c.give(c.file("f", want), row.mode)
		if row.canRead {
			user.holds(file, want)
		} else {
			user.isDenied(procRead2, file, 0, 4, 0)
		}
		if row.canWrite {
			user.write(file, 0, "D")
			want = "Data"
		} else {
			user.isDenied(procWrite2, file, 0, 0, 0, "D")
		}
		c.holds(file, want)
	})
})...)

var _ = register(family2(changes2, func(change change2) Check {
	return check2("permission."+change.id, Expected, "3.3", change.name+" needs write permission on the directory", func(c client2) {
		user, args := c.stranger(), change.prepare(c, "a")
		c.give(c.dir, 0o755)
		user.isDenied(change.procedure, args)
		change.done(c, c.owner().call(change.procedure, args), "a")
	})
})...)

type forbidden2 struct {
	id, title string
	user      func(client2) client2
	changes   sattr2
}

var _ = register(family2([]forbidden2{
	{"chmod", "Only the owner sets the mode", client2.stranger, sattr2{"mode": 0o666}},
	{"chown", "A user cannot take another's file", client2.stranger, sattr2{"uid": strangerID2}},
	{"chgrp", "The owner cannot choose a group that it is not in", client2.owner, sattr2{"gid": otherGroup2}},
	{"truncate", "Truncating needs write permission", client2.stranger, sattr2{"size": 0}},
	{"set-times", "Only the owner chooses the times", client2.member, sattr2{"atime": 2, "mtime": 4}},
}, func(row forbidden2) Check {
	return check2("permission."+row.id, Expected, "3.3", row.title, func(c client2) {
		user := row.user(c)
		file := c.give(c.file("f", "data"), 0o664)
		before := c.getattr(file)
		user.isDenied(procSetattr2, file, row.changes.raw())
		after := c.getattr(file)
		after.describes(before)
		after.mtime.seconds.is(before.mtime.seconds.value)
	})
})...)

var _ = register(
	check2("permission.create-read-only", Expected, "3.3", "A file created with mode 0444, as git does, can be written", func(c client2) {
		file, _ := c.create("f", sattr2{"mode": 0o444})
		c.write(file, 0, "data").hasMode(0o444)
		c.holds(file, "data")
	}),
	check2("permission.new-group", Expected, "3.3", "A new file has the caller's group, or the directory's", func(c client2) {
		c.owner().create("f", sattr2{"mode": 0o644})
		c.stat(c.dir, "f").gid.is(groupID2, c.getattr(c.dir).gid.value)
	}),
	check2("permission.create-as-other", Expected, "3.3", "An owner in CREATE that the caller may not choose is ignored", func(c client2) {
		c.stranger().create("f", sattr2{"mode": 0o644, "uid": ownerID2})
		c.stat(c.dir, "f").uid.is(strangerID2)
	}),
	check2("permission.root-chown", Expected, "2.2.3, 3.3", "Root sets owner and group, each without the other", func(c client2) {
		c.trial.needRoot()
		file := c.file("f", "")
		gid := c.getattr(file).gid.value
		c.setattr(file, sattr2{"uid": ownerID2}).gid.is(gid)
		c.setattr(file, sattr2{"gid": groupID2}).gid.is(groupID2)
		c.getattr(file).uid.is(ownerID2)
	}),
	check2("permission.touch", Expected, "3.3", "Write permission is enough to set the times to now", func(c client2) {
		user := c.member()
		file := c.give(c.file("f", ""), 0o664)
		c.age(file)
		user.setattr(file, touch2).mtime.seconds.isNot(longAgo2)
	}),
	check2("permission.getattr", Expected, "3.3", "Attributes need no permission on the file", func(c client2) {
		c.stranger().getattr(c.give(c.file("f", ""), 0)).hasMode(0)
	}),
	check2("permission.lookup", Expected, "3.3", "LOOKUP needs search permission", func(c client2) {
		user := c.stranger()
		c.file("f", "")
		user.isDenied(procLookup2, c.give(c.dir, 0o744), "f")
		user.lookup(c.give(c.dir, 0o711), "f")
	}),
	check2("permission.readdir", Expected, "3.3", "READDIR needs read permission", func(c client2) {
		user := c.stranger()
		user.isDenied(procReaddir2, c.give(c.dir, 0o711), 0, 1024)
		user.lists(c.give(c.dir, 0o755))
	}),
	check2("permission.sticky", Expected, "3.3", "In a sticky directory a file is its owner's to remove", func(c client2) {
		user, owner := c.stranger(), c.owner()
		c.give(c.file("f", ""), 0o666)
		c.setattr(c.dir, sattr2{"mode": 0o1777})
		user.isDenied(procRemove2, c.dir, "f")
		user.isDenied(procRename2, c.dir, "f", c.dir, "g")
		owner.do(procRemove2, c.dir, "f")
	}),
)
