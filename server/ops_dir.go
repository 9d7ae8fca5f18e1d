package server

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/listing"
	"github.com/spritely-nfs/spritely/vfs"
)

// checkName refuses what cannot be an entry. ifDots is the error for "." and "..".
func checkName(name string, ifDots error) error {
	if name == "." || name == ".." {
		return ifDots
	}
	err := vfs.CheckName(name)
	if errors.Is(err, vfs.ErrInvalid) {
		return vfs.ErrAccess // as RFC 1813 has it for names that the server cannot store
	}
	return err
}

func (c *call) lookup(dir *object, name string) (*object, error) {
	if err := c.needDirectory(dir, mayExecute); err != nil {
		return nil, err
	}
	if err := checkName(name, nil); err != nil {
		return nil, err
	}
	return c.entry(dir, name)
}

// entry opens a name in dir, with no check.
func (c *call) entry(dir *object, name string) (*object, error) {
	switch name {
	case ".":
		return dir, nil
	case "..":
		return c.adopt(dir.access, dir.node.Parent)
	}
	return c.adopt(dir.access, func() (vfs.Node, error) { return dir.node.Lookup(name) })
}

// glance shows use an entry of dir, if the caller could look it up, and closes it at
// once, so that a long listing does not take a descriptor for each entry. It returns
// the recalls that the entry waits for; any other failure only leaves the entry out.
func (c *call) glance(dir *object, name string, use func(*object) error) blockedError {
	if c.rights(dir)&mayExecute == 0 {
		return nil
	}
	before := len(c.opened)
	o, err := c.entry(dir, name)
	if err == nil {
		err = use(o)
	}
	c.closeRange(before, len(c.opened))
	return recallsIn(err)
}

// list gives add the entries that follow cookie, "." and ".." first, until add
// declines one. It reports whether the end was reached.
func (c *call) list(dir *object, cookie uint64, add func(listing.Entry) bool) (eof bool, err error) {
	if err := c.needDirectory(dir, mayRead); err != nil {
		return false, err
	}
	entries, err := c.server.listings.After(dir.key(), dir.node, cookie)
	if err != nil {
		return false, err
	}
	for _, dot := range []listing.Entry{
		{DirEntry: vfs.DirEntry{Name: "."}, Cookie: listing.DotCookie},
		{DirEntry: vfs.DirEntry{Name: ".."}, Cookie: listing.DotDotCookie},
	} {
		if cookie >= uint64(dot.Cookie) {
			continue
		}
		o, err := c.entry(dir, dot.Name)
		if err != nil {
			return false, err
		}
		if dot.Inode = o.id.Inode; !add(dot) {
			return false, nil
		}
	}
	for _, entry := range entries {
		if !add(entry) {
			return false, nil
		}
	}
	return true, nil
}

// creation is a request for a new object.
type creation struct {
	kind   vfs.Type
	device vfs.Device
	target string
	attr   vfs.Changes
}

// create makes an object, and fails with ErrExist if the name is taken.
func (c *call) create(dir *object, name string, what creation) (*object, error) {
	if err := c.needToAdd(dir, name); err != nil {
		return nil, err
	}
	spec, err := c.specFor(dir, what)
	if err != nil {
		if c.has(dir, name) {
			err = vfs.ErrExist
		}
		return nil, err
	}
	if c.isHeld(dir) && c.has(dir, name) { // spares the directory's holders a recall for nothing
		return nil, vfs.ErrExist
	}
	if err := c.clear(arbiter.ToChange, dir); err != nil {
		return nil, err
	}
	o, err := c.adopt(dir.access, func() (vfs.Node, error) { return dir.node.Create(name, spec) })
	if o == nil { // if it is only blocked, it is too late to wait: see clearNew
		return nil, err
	}
	if o.export.traits.FixedOwner && o.attr.UID != o.who.uid && !o.who.isRoot() {
		if err := c.server.creators.record(o.key(), o.who.uid); err != nil {
			return nil, err
		}
	}
	rest := vfs.Changes{Accessed: what.attr.Accessed, Modified: what.attr.Modified}
	if what.kind == vfs.Regular && valueOr(what.attr.Size, 0) > 0 {
		rest.Size = what.attr.Size
	}
	switch {
	case rest.Modified != nil || rest.Size != nil:
		c.clearNew(o)
		if err := o.node.SetAttr(rest); err != nil {
			return nil, err
		}
	case rest.Accessed != nil: // our client's mark, by which it knows its own creation after a crash
		_ = o.node.SetAttr(rest) // the object is made, so the call must not fail
	}
	return o, c.changed(o, dir)
}

// needToAdd checks that the caller may add a name to dir.
func (c *call) needToAdd(dir *object, name string) error {
	if err := c.needDirectory(dir, mayExecute); err != nil {
		return err
	}
	if err := checkName(name, vfs.ErrExist); err != nil {
		return err
	}
	if (!dir.writable() || c.rights(dir)&mayWrite == 0) && c.has(dir, name) {
		return vfs.ErrExist // as on a local disk, this comes first: mkdir -p relies on it
	}
	return c.needDirectory(dir, mayWrite)
}

// has reports whether a name is taken. No delayed write can alter that, so it recalls nothing.
func (c *call) has(dir *object, name string) bool {
	node, err := dir.node.Lookup(name)
	if err == nil {
		node.Close()
	}
	return err == nil
}

// specFor decides the owner and mode of a new object. An owner that the caller
// may not give it is ignored, because Solaris asks for one even when squashed.
func (c *call) specFor(dir *object, what creation) (vfs.Spec, error) {
	who := &dir.who
	spec := vfs.Spec{Type: what.kind, Mode: 0o644, UID: who.uid, GID: who.gid, Device: what.device, Target: what.target}
	switch what.kind {
	case vfs.Directory:
		spec.Mode = 0o755
	case vfs.BlockDevice, vfs.CharDevice:
		if !who.isRoot() {
			return spec, c.deny(dir, vfs.ErrNotPermitted)
		}
	case vfs.Symlink:
		if what.target == "" || strings.ContainsRune(what.target, 0) {
			return spec, vfs.ErrInvalid
		}
		what.attr.Mode = new(vfs.Mode(0o777))
	case vfs.Regular:
		if valueOr(what.attr.Size, 0) > maxFileSize {
			return spec, vfs.ErrTooLarge
		}
	}
	inherits := dir.attr.Mode&vfs.SetGID != 0
	if inherits {
		spec.GID = dir.attr.GID
	}
	if uid := differing(what.attr.UID, spec.UID); uid != nil && who.isRoot() {
		spec.UID = *uid
	}
	if gid := differing(what.attr.GID, spec.GID); gid != nil && (who.isRoot() || who.inGroup(*gid)) {
		spec.GID = *gid
	}
	spec.Mode = who.grantableMode(valueOr(what.attr.Mode, spec.Mode), spec.UID, spec.GID)
	if dir.export.traits.FixedOwner && !who.isRoot() {
		spec.Mode &^= vfs.SetUID | vfs.SetGID // they would lend out the server's identity
	}
	if inherits && what.kind == vfs.Directory {
		spec.Mode |= vfs.SetGID
	}
	return spec, nil
}

// createOrOpen is create, except that an existing object is accepted, and a regular
// one is given the size asked for. Clients open with truncation this way.
// Strict ones do not, and need a create that is exclusive where the protocol has no other.
func (c *call) createOrOpen(dir *object, name string, what creation) (*object, error) {
	o, err := c.create(dir, name, what)
	if !errors.Is(err, vfs.ErrExist) || c.strict() && c.req.Procedure.Program != nfsv3.Program {
		return o, err
	}
	if o, err = c.entry(dir, name); err != nil {
		return nil, err
	}
	switch {
	case o.attr.Type == vfs.Directory:
		return nil, vfs.ErrIsDir
	case o.attr.Type != vfs.Regular:
		return o, nil
	case what.kind != vfs.Regular:
		return nil, vfs.ErrExist
	case what.attr.Size == nil:
		return o, nil
	}
	c.unlock() // holding the directory's lock now would break the order of locks
	c.lock(o.key())
	if err := o.refresh(); err != nil { // the mode may have changed before we had the lock
		return nil, err
	}
	// This is an open, so the owner is held to the mode like anyone else.
	if c.rights(o)&mayWrite == 0 && o.writable() {
		return nil, c.deny(o, vfs.ErrAccess)
	}
	return o, c.setAttr(o, vfs.Changes{Size: what.attr.Size})
}

// createExclusive makes a regular file, or finds the one that an earlier call with
// the same verifier made. The file's times hold the verifier, so it outlives a
// restart, until the client sets them and the mode.
func (c *call) createExclusive(dir *object, name string, verifier [8]byte) (*object, error) {
	// Every file system keeps 31 bits of seconds. Hashing lets all 64 bits count.
	digest := sha256.Sum256(verifier[:])
	accessed := time.Unix(int64(binary.BigEndian.Uint32(digest[:])>>1), 0)
	modified := time.Unix(int64(binary.BigEndian.Uint32(digest[4:])>>1), 0)
	o, err := c.create(dir, name, creation{kind: vfs.Regular, attr: vfs.Changes{
		Mode: new(vfs.Mode(0o600)), Accessed: &vfs.NewTime{Time: accessed}, Modified: &vfs.NewTime{Time: modified},
	}})
	if !errors.Is(err, vfs.ErrExist) {
		return o, err
	}
	if o, err = c.entry(dir, name); err != nil {
		return nil, err
	}
	if !dir.writable() || o.attr.Type != vfs.Regular || o.attr.Size != 0 || !o.attr.Accessed.Equal(accessed) || !o.attr.Modified.Equal(modified) {
		return nil, vfs.ErrExist
	}
	return o, c.changed(o, dir) // the earlier call may not have got as far as its sync
}

// existing opens an entry that is about to be removed or moved.
func (c *call) existing(dir *object, name string) (*object, error) {
	if err := c.needDirectory(dir, mayWrite|mayExecute); err != nil {
		return nil, err
	}
	if err := checkName(name, vfs.ErrInvalid); err != nil {
		return nil, err
	}
	o, err := c.entry(dir, name)
	if err != nil {
		return nil, err
	}
	return o, c.needToUnlink(dir, o)
}

// remove deletes an entry, which has to be a directory exactly if isDir.
func (c *call) remove(dir *object, name string, isDir bool) error {
	o, err := c.existing(dir, name)
	if err != nil {
		return err
	}
	if err := c.clear(arbiter.ToChange, dir, o); err != nil {
		return err
	}
	if isDir {
		err = dir.node.RemoveDir(name)
	} else {
		err = dir.node.Remove(name)
	}
	if err != nil {
		return err
	}
	c.unlinked(o)
	defer c.relinked(o)
	return c.changed(dir)
}

// unlinked forgets an object if the name that it has just lost was its last.
func (c *call) unlinked(o *object) {
	if o.export.traits.FixedOwner && (o.attr.Type == vfs.Directory || o.attr.Links <= 1) {
		c.server.creators.forget(o.key())
	}
}

func (c *call) rename(from *object, fromName string, to *object, toName string) error {
	moved, err := c.existing(from, fromName)
	if err != nil {
		return err
	}
	replaced, err := c.existing(to, toName)
	if err != nil && !errors.Is(err, vfs.ErrNotExist) {
		return err
	}
	if replaced != nil && replaced.id == moved.id {
		return nil
	}
	if moved.attr.Type == vfs.Directory && from != to { // its ".." changes
		if err := c.needDirectory(moved, mayWrite); err != nil {
			return err
		}
	}
	if err := c.clear(arbiter.ToChange, from, to, moved, replaced); err != nil {
		return err
	}
	if err := from.node.Rename(fromName, to.node, toName); err != nil {
		return err
	}
	if replaced != nil {
		c.unlinked(replaced)
	}
	defer c.relinked(moved, replaced)
	return c.changed(to, from)
}

func (c *call) link(file, dir *object, name string) error {
	if err := c.needToAdd(dir, name); err != nil {
		return err
	}
	if file.attr.Type == vfs.Directory {
		return vfs.ErrIsDir
	}
	if err := c.needToLink(file); err != nil {
		return err
	}
	if err := c.clear(arbiter.ToChange, file, dir); err != nil {
		return err
	}
	if err := dir.node.Link(name, file.node); err != nil {
		return err
	}
	return c.changed(file, dir)
}
