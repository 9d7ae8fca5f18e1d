package server_test

import (
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

type handleV2 = nfsv2.Handle

// clientV2 makes NFSv2 calls. Methods that return no status demand success.
type clientV2 struct {
	caller
	root handleV2
}

// mountV2 mounts "/export" as root, over TCP.
func (s *testServer) mountV2() *clientV2 { return s.dial(sunrpc.TCP).mountV2("/export") }

func (c caller) mnt(path string) *mount.MntResult {
	c.t.Helper()
	return invoke(c, mount.V1.Mnt, &mount.PathArgs{Path: path})
}

func (c caller) mountV2(path string) *clientV2 {
	c.t.Helper()
	return &clientV2{c, ok(c.t, c.mnt(path)).Handle}
}

func (c *clientV2) as(credential sunrpc.Auth) *clientV2 {
	return &clientV2{caller{c.t, c.via, credential}, c.root}
}

// A setting is one field of a NewAttr.
type setting func(*nfsv2.NewAttr)

func mode(m uint32) setting    { return func(a *nfsv2.NewAttr) { a.Mode = m } }
func size(n uint32) setting    { return func(a *nfsv2.NewAttr) { a.Size = n } }
func owner(uid uint32) setting { return func(a *nfsv2.NewAttr) { a.UID = uid } }
func group(gid uint32) setting { return func(a *nfsv2.NewAttr) { a.GID = gid } }

func atime(seconds, micro uint32) setting {
	return func(a *nfsv2.NewAttr) { a.ATime = nfsv2.Time{Seconds: seconds, Microseconds: micro} }
}

func mtime(seconds, micro uint32) setting {
	return func(a *nfsv2.NewAttr) { a.MTime = nfsv2.Time{Seconds: seconds, Microseconds: micro} }
}

func newAttr(settings ...setting) nfsv2.NewAttr {
	attr := nfsv2.Unchanged()
	for _, set := range settings {
		set(&attr)
	}
	return attr
}

func at(dir handleV2, name string) nfsv2.DirOpArgs { return nfsv2.DirOpArgs{Dir: dir, Name: name} }

func (c *clientV2) getAttr(h handleV2) *nfsv2.AttrResult { return invoke(c.caller, nfsv2.GetAttr, &h) }

func (c *clientV2) setAttr(h handleV2, settings ...setting) *nfsv2.AttrResult {
	return invoke(c.caller, nfsv2.SetAttr, &nfsv2.SetAttrArgs{File: h, Attr: newAttr(settings...)})
}

func (c *clientV2) lookup(dir handleV2, name string) *nfsv2.DirOpResult {
	return invoke(c.caller, nfsv2.Lookup, new(at(dir, name)))
}

func (c *clientV2) read(h handleV2, offset, count uint32) *nfsv2.ReadResult {
	return invoke(c.caller, nfsv2.Read, &nfsv2.ReadArgs{File: h, Offset: offset, Count: count})
}

func (c *clientV2) write(h handleV2, offset uint32, data string) *nfsv2.AttrResult {
	return invoke(c.caller, nfsv2.Write, &nfsv2.WriteArgs{File: h, Offset: offset, Data: []byte(data)})
}

func (c *clientV2) create(dir handleV2, name string, settings ...setting) *nfsv2.DirOpResult {
	return invoke(c.caller, nfsv2.Create, &nfsv2.CreateArgs{Where: at(dir, name), Attr: newAttr(settings...)})
}

func (c *clientV2) mkdir(dir handleV2, name string, settings ...setting) *nfsv2.DirOpResult {
	return invoke(c.caller, nfsv2.Mkdir, &nfsv2.CreateArgs{Where: at(dir, name), Attr: newAttr(settings...)})
}

func (c *clientV2) symlink(dir handleV2, name, target string, settings ...setting) nfsv2.Status {
	return invoke(c.caller, nfsv2.Symlink, &nfsv2.SymlinkArgs{Where: at(dir, name), Target: target, Attr: newAttr(settings...)}).Status
}

func (c *clientV2) link(h, dir handleV2, name string) nfsv2.Status {
	return invoke(c.caller, nfsv2.Link, &nfsv2.LinkArgs{From: h, To: at(dir, name)}).Status
}

func (c *clientV2) rename(from handleV2, fromName string, to handleV2, toName string) nfsv2.Status {
	return invoke(c.caller, nfsv2.Rename, &nfsv2.RenameArgs{From: at(from, fromName), To: at(to, toName)}).Status
}

func (c *clientV2) remove(dir handleV2, name string) nfsv2.Status {
	return invoke(c.caller, nfsv2.Remove, new(at(dir, name))).Status
}

func (c *clientV2) rmdir(dir handleV2, name string) nfsv2.Status {
	return invoke(c.caller, nfsv2.Rmdir, new(at(dir, name))).Status
}

func (c *clientV2) readDir(dir handleV2, cookie, count uint32) *nfsv2.ReadDirResult {
	return invoke(c.caller, nfsv2.ReadDir, &nfsv2.ReadDirArgs{Dir: dir, Cookie: cookie, Count: count})
}

func (c *clientV2) attr(h handleV2) nfsv2.Attr {
	c.t.Helper()
	return ok(c.t, c.getAttr(h)).Attr
}

func (c *clientV2) find(dir handleV2, name string) handleV2 {
	c.t.Helper()
	return ok(c.t, c.lookup(dir, name)).File
}

func (c *clientV2) newFile(dir handleV2, name, contents string, settings ...setting) handleV2 {
	c.t.Helper()
	h := ok(c.t, c.create(dir, name, settings...)).File
	ok(c.t, c.write(h, 0, contents))
	return h
}

func (c *clientV2) newDir(dir handleV2, name string, settings ...setting) handleV2 {
	c.t.Helper()
	return ok(c.t, c.mkdir(dir, name, settings...)).File
}

func (c *clientV2) newSymlink(dir handleV2, name, target string) handleV2 {
	c.t.Helper()
	succeeds(c.t, c.symlink(dir, name, target))
	return c.find(dir, name)
}

func (c *clientV2) contents(h handleV2) string {
	c.t.Helper()
	return string(ok(c.t, c.read(h, 0, nfsv2.MaxData)).Data)
}

// list reads a whole directory in pieces of count bytes, and shows each to between.
func (c *clientV2) list(dir handleV2, count uint32, between ...func(*nfsv2.ReadDirResult)) (entries []nfsv2.Entry) {
	c.t.Helper()
	for cookie := uint32(0); ; cookie = entries[len(entries)-1].Cookie {
		piece := ok(c.t, c.readDir(dir, cookie, count))
		entries = append(entries, piece.Entries...)
		for _, do := range between {
			do(piece)
		}
		if piece.EOF {
			return entries
		}
		if len(piece.Entries) == 0 || piece.Entries[0].Cookie == cookie {
			c.t.Fatal("the listing makes no progress")
		}
	}
}

// tryEverything calls each procedure that takes a handle, with h in each place for one.
func (c *clientV2) tryEverything(h handleV2) map[string]nfsv2.Status {
	return map[string]nfsv2.Status{
		"GETATTR":     c.getAttr(h).Status,
		"SETATTR":     c.setAttr(h, mode(0o777)).Status,
		"LOOKUP":      c.lookup(h, ".").Status,
		"READLINK":    invoke(c.caller, nfsv2.ReadLink, &h).Status,
		"READ":        c.read(h, 0, 1).Status,
		"WRITE":       c.write(h, 0, "x").Status,
		"CREATE":      c.create(h, "x").Status,
		"REMOVE":      c.remove(h, "x"),
		"RENAME from": c.rename(h, "x", c.root, "y"),
		"RENAME to":   c.rename(c.root, "x", h, "y"),
		"LINK from":   c.link(h, c.root, "x"),
		"LINK to":     c.link(c.root, h, "x"),
		"SYMLINK":     c.symlink(h, "x", "y"),
		"MKDIR":       c.mkdir(h, "x").Status,
		"RMDIR":       c.rmdir(h, "x"),
		"READDIR":     c.readDir(h, 0, 1024).Status,
		"STATFS":      invoke(c.caller, nfsv2.StatFS, &h).Status,
	}
}

func (c *clientV2) wantEverywhere(h handleV2, want nfsv2.Status) {
	c.t.Helper()
	for name, status := range c.tryEverything(h) {
		equal(c.t, name, status, want)
	}
}
