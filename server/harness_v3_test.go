package server_test

import (
	"testing"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
)

type handleV3 = nfsv3.Handle

// clientV3 makes NFSv3 calls. Methods that return no status demand success.
type clientV3 struct {
	caller
	root handleV3
}

// onEachBackendV3 is onEachBackend for version 3.
func onEachBackendV3(t *testing.T, test func(t *testing.T, c *clientV3)) {
	onEachBackend(t, func(t *testing.T, c *clientV2) { test(t, c.mountV3()) })
}

func (s *testServer) mountV3() *clientV3 { return s.dial(sunrpc.TCP).mountV3() }

// mountV3 mounts "/export".
func (c caller) mountV3() *clientV3 {
	c.t.Helper()
	return &clientV3{c, ok(c.t, invoke(c, mount.V3.Mnt, &mount.PathArgs{Path: "/export"})).Handle}
}

func (c *clientV3) as(credential sunrpc.Auth) *clientV3 {
	return &clientV3{caller{c.t, c.via, credential}, c.root}
}

func in(dir handleV3, name string) nfsv3.DirOpArgs { return nfsv3.DirOpArgs{Dir: dir, Name: name} }

func modeV3(m uint32) nfsv3.NewAttr { return nfsv3.NewAttr{SetMode: true, Mode: m} }
func sizeV3(n uint64) nfsv3.NewAttr { return nfsv3.NewAttr{SetSize: true, Size: n} }

func (c *clientV3) getAttr(h handleV3) *nfsv3.AttrResult { return invoke(c.caller, nfsv3.GetAttr, &h) }

func (c *clientV3) setAttr(h handleV3, attr nfsv3.NewAttr) *nfsv3.WCCResult {
	return invoke(c.caller, nfsv3.SetAttr, &nfsv3.SetAttrArgs{File: h, Attr: attr})
}

func (c *clientV3) lookup(dir handleV3, name string) *nfsv3.LookupResult {
	return invoke(c.caller, nfsv3.Lookup, new(in(dir, name)))
}

func (c *clientV3) read(h handleV3, offset uint64, count uint32) *nfsv3.ReadResult {
	return invoke(c.caller, nfsv3.Read, &nfsv3.ReadArgs{File: h, Offset: offset, Count: count})
}

func (c *clientV3) write(h handleV3, offset uint64, data string, stable nfsv3.Stability) *nfsv3.WriteResult {
	return invoke(c.caller, nfsv3.Write, &nfsv3.WriteArgs{File: h, Offset: offset, Count: uint32(len(data)), Stable: stable, Data: []byte(data)})
}

func (c *clientV3) commit(h handleV3) *nfsv3.CommitResult {
	return invoke(c.caller, nfsv3.Commit, &nfsv3.CommitArgs{File: h})
}

func (c *clientV3) create(dir handleV3, name string, how nfsv3.CreateMode, attr nfsv3.NewAttr) *nfsv3.CreateResult {
	return invoke(c.caller, nfsv3.Create, &nfsv3.CreateArgs{Where: in(dir, name), How: how, Attr: attr})
}

func (c *clientV3) createExclusive(name string, verifier nfsv3.Verifier) *nfsv3.CreateResult {
	return invoke(c.caller, nfsv3.Create, &nfsv3.CreateArgs{Where: in(c.root, name), How: nfsv3.Exclusive, Verifier: verifier})
}

func (c *clientV3) mkdir(dir handleV3, name string, mode uint32) *nfsv3.CreateResult {
	return invoke(c.caller, nfsv3.Mkdir, &nfsv3.MkdirArgs{Where: in(dir, name), Attr: modeV3(mode)})
}

func (c *clientV3) symlink(name, target string) *nfsv3.CreateResult {
	return invoke(c.caller, nfsv3.Symlink, &nfsv3.SymlinkArgs{Where: in(c.root, name), Target: target})
}

func (c *clientV3) mknod(name string, kind nfsv3.FileType, device nfsv3.Device) *nfsv3.CreateResult {
	return invoke(c.caller, nfsv3.Mknod, &nfsv3.MknodArgs{Where: in(c.root, name), Type: kind, Attr: modeV3(0o666), Device: device})
}

func (c *clientV3) link(h handleV3, to nfsv3.DirOpArgs) *nfsv3.LinkResult {
	return invoke(c.caller, nfsv3.Link, &nfsv3.LinkArgs{From: h, To: to})
}

func (c *clientV3) rename(from, to nfsv3.DirOpArgs) *nfsv3.RenameResult {
	return invoke(c.caller, nfsv3.Rename, &nfsv3.RenameArgs{From: from, To: to})
}

func (c *clientV3) remove(dir handleV3, name string) *nfsv3.WCCResult {
	return invoke(c.caller, nfsv3.Remove, new(in(dir, name)))
}

func (c *clientV3) readDir(dir handleV3, cookie uint64, count uint32) *nfsv3.ReadDirResult {
	return invoke(c.caller, nfsv3.ReadDir, &nfsv3.ReadDirArgs{Dir: dir, Cookie: cookie, Verifier: nfsv3.Verifier{byte(cookie)}, Count: count})
}

func (c *clientV3) readDirPlus(dir handleV3, cookie uint64, dirCount, maxCount uint32) *nfsv3.ReadDirPlusResult {
	return invoke(c.caller, nfsv3.ReadDirPlus, &nfsv3.ReadDirPlusArgs{Dir: dir, Cookie: cookie, DirCount: dirCount, MaxCount: maxCount})
}

func (c *clientV3) attr(h handleV3) nfsv3.Attr {
	c.t.Helper()
	return ok(c.t, c.getAttr(h)).Attr
}

func (c *clientV3) newFile(dir handleV3, name, contents string) handleV3 {
	c.t.Helper()
	h := ok(c.t, c.create(dir, name, nfsv3.Guarded, modeV3(0o644))).File.Handle
	ok(c.t, c.write(h, 0, contents, nfsv3.FileSync))
	return h
}

func (c *clientV3) newDir(name string, mode uint32) handleV3 {
	c.t.Helper()
	return ok(c.t, c.mkdir(c.root, name, mode)).File.Handle
}
