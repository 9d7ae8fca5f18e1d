package server_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

func TestMountVersionsGiveTheSameHandleOnBothTransports(t *testing.T) {
	s := serve(t, newMemFS())
	want := s.mountV2().root
	for _, transport := range transports {
		for _, v := range []*mount.Version1{&mount.V1, &mount.V2.Version1} {
			equal(t, v.Mnt.String(), ok(t, invoke(s.dial(transport), v.Mnt, &mount.PathArgs{Path: "/export"})).Handle, want)
		}
	}
}

func TestPortmapperLeadsToEveryVersionOnBothTransports(t *testing.T) {
	s := serve(t, newMemFS())
	for _, transport := range transports { // a socket is advertised by the time it answers
		invoke(s.dial(transport), portmap.V2.Null, nil)
	}
	c, port := s.dial(sunrpc.UDP), netip.MustParseAddrPort(s.address).Port()
	dumped := invoke(c, portmap.V2.Dump, nil).Mappings
	for _, protocol := range []portmap.Protocol{portmap.TCP, portmap.UDP} {
		for _, served := range [][2]uint32{{100003, 2}, {100003, 3}, {100005, 1}, {100005, 2}, {100005, 3}} {
			m := portmap.Mapping{Program: served[0], Version: served[1], Protocol: protocol, Port: uint32(port)}
			if !slices.Contains(dumped, m) || !slices.Contains(s.Advertise(port), m) {
				t.Errorf("%v is not advertised", m)
			}
		}
		for program, want := range map[uint32]uint16{100003: port, 100005: port, 100021: 0} {
			got := invoke(c, portmap.V2.GetPort, &portmap.Mapping{Program: program, Version: 3, Protocol: protocol})
			equal(t, fmt.Sprint("port of version 3 of ", program), got.Port, uint32(want))
		}
	}
	equal(t, "CALLIT", invoke(c, portmap.V2.CallIt, &portmap.CallArgs{Program: 100005, Version: 2}).Port, uint32(port))
}

func TestMountPaths(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		boot := c.newDir(c.root, "boot")
		deep := c.newDir(boot, "deep")
		c.newFile(boot, "kernel", "")
		for name, target := range map[string]string{
			"short": "boot/deep", "absolute": "/export/boot", "rooted": "/boot", "around": "../export/boot", "loop": "loop",
		} {
			c.newSymlink(c.root, name, target)
		}
		for path, want := range map[string]handleV2{
			"": c.root, "/": c.root, "/export/": c.root, "/export/..": c.root, "/../..": c.root, "/export/boot/..": c.root,
			"//export//boot/.//": boot, "/boot": boot, "boot": boot, "/export/boot/deep": deep,
			"/export/boot/deep/../../boot": boot, "/export/../export/boot": boot, "/elsewhere/../export/boot": boot,
			"/export/../boot": boot, "/export/short": deep, "/export/short/..": boot, "/short/..": boot,
			"/export/absolute/deep": deep, "/export/rooted": boot, "/export/around": boot,
		} {
			equal(t, "MNT "+path, *c.mnt(path), mount.MntResult{Handle: want})
		}
		for path, want := range map[string]nfsv2.Status{
			"/export/missing": nfsv2.ErrNoEnt, "/export/missing/..": nfsv2.ErrNoEnt, "/export/loop": nfsv2.ErrNoEnt,
			"/export/boot/kernel": nfsv2.ErrNotDir, "/export/boot/kernel/..": nfsv2.ErrNotDir,
			strings.Repeat("/a", 513): nfsv2.ErrNameTooLong,
		} {
			equal(t, "MNT "+path, c.mnt(path).Status, want)
		}
	})
}

func TestDeepMountHoldsFewNodesOpen(t *testing.T) {
	spy := newSpy()
	spy.alter = func(*vfs.Attr) {
		if open := spy.open.Load(); open > 2 {
			t.Errorf("%d nodes are open", open)
		}
	}
	c := serve(t, spy, trusting).mountV2()
	dir := c.root
	for range 20 {
		dir = c.newDir(dir, "d")
	}
	equal(t, "handle", c.mountV2("/export"+strings.Repeat("/d", 20)).root, dir)
	equal(t, "nodes left open", spy.open.Load(), 0)
}

func TestMountChoosesAmongExports(t *testing.T) {
	c := start(t, server.Config{Exports: []server.Export{
		{Path: "/srv/a", FS: newMemFS()},
		{Path: "/srv/a/inner", FS: newMemFS()},
		{Path: "/srv/b", FS: newMemFS()},
		{Path: "/srv/private", FS: newMemFS(), Rules: []server.Rule{{Hosts: "192.0.2.1"}}},
	}}).dial(sunrpc.TCP)
	a, b := c.mountV2("/srv/a").root, c.mountV2("/srv/b").root
	if inner := c.mountV2("/srv/a/inner").root; a == b || a == inner {
		t.Error("exports share a handle")
	}
	for path, want := range map[string]handleV2{"/srv/a/../b": b, "/srv/a/inner/..": a, "/srv/a/..": a} {
		equal(t, "MNT "+path, *c.mnt(path), mount.MntResult{Handle: want})
	}
	for _, path := range []string{"/", "/srv", "/srv/ab", "/srv/private", "/srv/a/../private"} {
		equal(t, "MNT "+path, c.mnt(path).Status, nfsv2.ErrAccess)
	}
}

func TestMinimalCredentialsCanBoot(t *testing.T) {
	fs := newMemFS()
	admin := serve(t, fs, trusting).mountV2()
	admin.newFile(admin.root, "kernel", "image", mode(0o644))
	s := serve(t, fs)
	for _, credential := range []sunrpc.Auth{{}, user(0, 0), user(1<<32-2, 1<<32-2), sunrpc.AuthSys{Stamp: 9, Machine: "\x00\xff"}.Credential()} {
		board := s.dial(sunrpc.UDP)
		board.credential = credential
		c := board.mountV2("/export")
		equal(t, "kernel", c.contents(c.find(c.root, "kernel")), "image")
	}
}

func TestMountListAndExportList(t *testing.T) {
	s := serve(t, newMemFS(), trusting, server.Rule{Hosts: "192.0.2.0/24"})
	for _, v := range []*mount.Version1{&mount.V1, &mount.V2.Version1} {
		c := s.mountV2()
		c.mkdir(c.root, "sub")
		c.mountV2("/export/sub/")
		dump := func() string { return fmt.Sprint(invoke(c.caller, v.Dump, nil).Entries) }
		invoke(c.caller, v.Null, nil)
		equal(t, "DUMP", dump(), "[{127.0.0.1 /export} {127.0.0.1 /export/sub}]")
		invoke(c.caller, v.Umnt, &mount.PathArgs{Path: "/export//sub"})
		invoke(s.dialFrom("192.0.2.1:700"), v.UmntAll, nil)
		equal(t, "DUMP after UMNT", dump(), "[{127.0.0.1 /export}]")
		invoke(c.caller, v.UmntAll, nil)
		invoke(c.caller, v.Umnt, &mount.PathArgs{Path: "/never"})
		equal(t, "DUMP after UMNTALL", dump(), "[]")
		equal(t, "a handle after UMNTALL", c.getAttr(c.root).Status, nfsv2.OK)
		const want = "[{/export [{127.0.0.0/8} {::1/128} {192.0.2.0/24}]}]"
		equal(t, "EXPORT", fmt.Sprint(invoke(c.caller, v.Export, nil).Exports), want)
		equal(t, "EXPORTALL", fmt.Sprint(invoke(c.caller, v.ExportAll, nil).Exports), want)
	}
}

func TestPathConf(t *testing.T) {
	c := serve(t, newMemFS()).dial(sunrpc.UDP)
	got := invoke(c, mount.V2.PathConf, &mount.PathArgs{Path: "/export"})
	equal(t, "longest name", got.NameMax, 255)
	equal(t, "failure bit", got.Mask[0]&1, 0)
	equal(t, "failure bit of a missing path", invoke(c, mount.V2.PathConf, &mount.PathArgs{Path: "/no"}).Mask[0]&1, 1)
}

func TestBadExportListLeavesTheOldOne(t *testing.T) {
	fs := newMemFS()
	s := serve(t, fs)
	c := s.mountV2()
	for want, exports := range map[string][]server.Export{
		"no file system": {{Path: "/a"}},
		"slash":          {{Path: "a", FS: fs}},
		"twice":          {{Path: "/a", FS: fs}, {Path: "/a/", FS: fs}},
		"same fsid":      {{Path: "/a", FS: fs, FSID: "1"}, {Path: "/b", FS: fs, FSID: "1"}},
		"netgroup":       {{FS: fs, Rules: []server.Rule{{Hosts: "@lab"}}}},
	} {
		if err := s.SetExports(exports); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
		ok(t, c.getAttr(c.root))
	}
}
