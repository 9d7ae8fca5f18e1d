package server

import (
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Rights, as in each third of a mode.
const (
	mayExecute vfs.Mode = 1 << iota
	mayWrite
	mayRead
)

const (
	anyExecute   vfs.Mode = 0o111
	groupExecute vfs.Mode = 0o010
)

// noID means "leave alone" to chown(2), so nobody may claim to be it.
const noID = 1<<32 - 1

// touchTolerance is how far a client's clock may be off for its "now" to count as ours.
const touchTolerance = 30 * time.Minute

// identity is who a caller counts as in an export.
type identity struct {
	uid, gid uint32
	groups   []uint32
	wasRoot  bool // and root_squash is why it is not
}

func (who *identity) isRoot() bool { return who.uid == 0 }

func (who *identity) inGroup(gid uint32) bool {
	return who.gid == gid || slices.Contains(who.groups, gid)
}

// identify maps a credential, which is nil for AUTH_NONE.
func (r *rule) identify(sys *sunrpc.AuthSys) identity {
	if sys == nil || r.AllSquash {
		return r.anonymous
	}
	squashed := func(id uint32) bool { return id == noID || id == 0 && !r.NoRootSquash }
	who := identity{uid: sys.UID, gid: sys.GID, groups: sys.Groups}
	if squashed(who.uid) {
		who.uid, who.wasRoot = r.anonymous.uid, sys.UID == 0
	}
	if squashed(who.gid) {
		who.gid = r.anonymous.gid
	}
	if slices.ContainsFunc(who.groups, squashed) {
		who.groups = slices.DeleteFunc(slices.Clone(who.groups), squashed)
	}
	return who
}

// owns reports whether the caller has an owner's rights over o.
func (c *call) owns(o *object) bool {
	return o.who.isRoot() || o.who.uid == o.attr.UID ||
		o.export.traits.FixedOwner && c.server.creators.made(o.key(), o.who.uid)
}

// rights returns what the mode of o lets the caller do.
func (c *call) rights(o *object) vfs.Mode {
	mode := o.attr.Mode
	switch {
	case o.who.isRoot() && (o.attr.Type == vfs.Directory || mode&anyExecute != 0):
		return mayRead | mayWrite | mayExecute
	case o.who.isRoot():
		return mayRead | mayWrite
	case c.owns(o):
		return mode >> 6 & 7
	case o.who.inGroup(o.attr.GID):
		return mode >> 3 & 7
	}
	return mode & 7
}

// rightsToOpen returns what a client should let the caller open o for. Writing to
// a device, socket or FIFO stays on the client, so a read-only export allows it.
func (c *call) rightsToOpen(o *object) vfs.Mode {
	stored := o.attr.Type == vfs.Regular || o.attr.Type == vfs.Directory || o.attr.Type == vfs.Symlink
	if stored && !o.writable() {
		return c.rights(o) &^ mayWrite
	}
	return c.rights(o)
}

// deny returns err, and tells the operator if squashing is the cause.
func (c *call) deny(o *object, err vfs.Error) error {
	if o.who.wasRoot {
		c.refuse(o.export, RootSquashed)
	}
	return err
}

func (a *access) writable() bool { return a.rule.ReadWrite && !a.export.traits.ReadOnly }

func (c *call) needWritable(o *object) error {
	if o.writable() {
		return nil
	}
	if !o.export.traits.ReadOnly {
		c.refuse(o.export, ReadOnlyExport)
	}
	return vfs.ErrReadOnly
}

// needDirectory checks that o is a directory over which the caller has all those rights.
func (c *call) needDirectory(o *object, rights vfs.Mode) error {
	if o.attr.Type != vfs.Directory {
		return vfs.ErrNotDir
	}
	if rights&mayWrite != 0 {
		if err := c.needWritable(o); err != nil {
			return err
		}
	}
	if c.rights(o)&rights != rights {
		return c.deny(o, vfs.ErrAccess)
	}
	return nil
}

// needData checks that the caller may read or write the contents of o.
//
// NFS has no open, so the server cannot tell a right that was held at the time:
// the owner is let through whatever the mode, and running a program means reading it.
func (c *call) needData(o *object, right vfs.Mode) error {
	if err := c.unfenced(o); err != nil {
		return err
	}
	if right == mayWrite {
		if err := c.needWritable(o); err != nil {
			return err
		}
	} else {
		right |= mayExecute
	}
	if err := needRegular(o); err != nil {
		return err
	}
	if c.rights(o)&right == 0 && !c.owns(o) {
		return c.deny(o, vfs.ErrAccess)
	}
	return nil
}

func needRegular(o *object) error {
	switch o.attr.Type {
	case vfs.Regular:
		return nil
	case vfs.Directory:
		return vfs.ErrIsDir
	}
	return vfs.ErrInvalid
}

// needToUnlink applies the rule of sticky directories.
func (c *call) needToUnlink(dir, entry *object) error {
	if dir.attr.Mode&vfs.Sticky != 0 && !c.owns(dir) && !c.owns(entry) {
		return c.deny(dir, vfs.ErrNotPermitted)
	}
	return nil
}

// needToLink applies Linux's protected_hardlinks, which the host cannot apply for
// a server that is root: nobody may pin a file that they could not change.
func (c *call) needToLink(o *object) error {
	const readWrite = mayRead | mayWrite
	harmless := o.attr.Type == vfs.Regular && withoutSetID(o.attr.Mode) == o.attr.Mode && c.rights(o)&readWrite == readWrite
	if !harmless && !c.owns(o) {
		return c.deny(o, vfs.ErrNotPermitted)
	}
	return nil
}

// withoutSetID returns the mode that a file has after a write or a change of owner.
func withoutSetID(mode vfs.Mode) vfs.Mode {
	if mode&groupExecute != 0 { // without it, the set-gid bit marks mandatory locking
		mode &^= vfs.SetGID
	}
	return mode &^ vfs.SetUID
}

// grantableMode drops the set-id bits that would lend out an identity that the caller lacks.
func (who *identity) grantableMode(mode vfs.Mode, uid, gid uint32) vfs.Mode {
	if !who.isRoot() && who.uid != uid {
		mode &^= vfs.SetUID
	}
	if !who.isRoot() && !who.inGroup(gid) {
		mode &^= vfs.SetGID
	}
	return mode & vfs.ModeMask
}

// permitChanges checks a change of attributes, and returns it with its side effects.
func (c *call) permitChanges(o *object, changes vfs.Changes) (vfs.Changes, error) {
	if err := c.needWritable(o); err != nil {
		return changes, err
	}
	if changes.Size != nil {
		if err := c.needData(o, mayWrite); err != nil {
			return changes, err
		}
	}
	changes.UID, changes.GID = differing(changes.UID, o.attr.UID), differing(changes.GID, o.attr.GID)
	owner, root := c.owns(o), o.who.isRoot()
	switch {
	case changes.UID != nil && !root,
		changes.GID != nil && !root && (!owner || !o.who.inGroup(*changes.GID)):
		return changes, c.deny(o, vfs.ErrNotPermitted)
	case changes.Mode != nil && !owner:
		// Clients drop the set-id bits themselves before they write, as the writer.
		dropsSetID := o.attr.Type == vfs.Regular && *changes.Mode != o.attr.Mode && *changes.Mode == withoutSetID(o.attr.Mode)
		if !dropsSetID || c.rights(o)&mayWrite == 0 {
			return changes, c.deny(o, vfs.ErrNotPermitted)
		}
	}
	if !owner && (changes.Accessed != nil || changes.Modified != nil) {
		if !isTouch(changes) {
			return changes, c.deny(o, vfs.ErrNotPermitted)
		}
		if c.rights(o)&mayWrite == 0 {
			return changes, c.deny(o, vfs.ErrAccess)
		}
		changes.Accessed, changes.Modified = asNow(changes.Accessed), asNow(changes.Modified)
	}

	losesSetID := o.attr.Type == vfs.Regular && (changes.UID != nil || changes.GID != nil || changes.Size != nil && !root)
	if changes.Mode != nil {
		changes.Mode = new(o.who.grantableMode(*changes.Mode, valueOr(changes.UID, o.attr.UID), valueOr(changes.GID, o.attr.GID)))
	} else if losesSetID && withoutSetID(o.attr.Mode) != o.attr.Mode {
		changes.Mode = new(withoutSetID(o.attr.Mode))
	}
	return changes, nil
}

// isTouch reports whether the times asked for mean "now". Clients that cannot say
// so send their own clock in both.
func isTouch(changes vfs.Changes) bool {
	accessed, modified := changes.Accessed, changes.Modified
	if (accessed == nil || accessed.Now) && (modified == nil || modified.Now) {
		return true
	}
	return accessed != nil && modified != nil && accessed.Time.Equal(modified.Time) &&
		time.Since(modified.Time).Abs() < touchTolerance
}

func asNow(t *vfs.NewTime) *vfs.NewTime {
	if t == nil {
		return nil
	}
	return &vfs.NewTime{Now: true}
}

func differing(id *uint32, current uint32) *uint32 {
	if id == nil || *id == current || *id == noID {
		return nil
	}
	return id
}

func valueOr[T any](p *T, fallback T) T {
	if p == nil {
		return fallback
	}
	return *p
}
