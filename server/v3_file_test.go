package server_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

func TestV3ReadFindsTheEnd(t *testing.T) {
	onEachBackendV3(t, func(t *testing.T, c *clientV3) {
		file := c.newFile(c.root, "f", "abcdef")
		for _, want := range []struct {
			offset uint64
			count  uint32
			data   string
			eof    bool
		}{{0, 5, "abcde", false}, {0, 6, "abcdef", true}, {4, 9, "ef", true}, {6, 1, "", true}, {0, 0, "", false}, {math.MaxUint64, 9, "", true}} {
			got := ok(t, c.read(file, want.offset, want.count))
			equal(t, fmt.Sprint(want), fmt.Sprintln(string(got.Data), got.Count, got.EOF), fmt.Sprintln(want.data, len(want.data), want.eof))
		}
		link := ok(t, c.symlink("l", "../f")).File.Handle
		equal(t, "READ of a link", c.read(link, 0, 1).Status, nfsv3.ErrInval)
		equal(t, "READLINK", ok(t, invoke(c.caller, nfsv3.ReadLink, &link)).Target, "../f")
		equal(t, "long target", c.symlink("m", strings.Repeat("x", 4096)).Status, nfsv3.ErrNameTooLong)
		equal(t, "WRITE with a wrong count", invoke(c.caller, nfsv3.Write, &nfsv3.WriteArgs{File: file, Count: 9, Data: []byte("x")}).Status, nfsv3.ErrInval)
	})
}

func TestV3SparseFileOfFiveGiB(t *testing.T) {
	onEachBackend(t, func(t *testing.T, old *clientV2) {
		const size = 5 << 30
		c := old.mountV3()
		file := c.newFile(c.root, "big", "head")
		equal(t, "size", ok(t, c.write(file, size-4, "tail", nfsv3.Unstable)).WCC.After.Size, size)
		equal(t, "is sparse", ok(t, c.commit(file)).WCC.After.Used < 1<<20, true)
		equal(t, "end", string(c.read(file, size-5, 9).Data), "\x00tail")
		equal(t, "at 4 GiB", string(c.read(file, 1<<32, 2).Data), "\x00\x00")
		equal(t, "where the end would wrap to", string(c.read(file, 1<<30-4, 2).Data), "\x00\x00")
		equal(t, "version 2", old.read(old.find(old.root, "big"), math.MaxInt32-1, 9).Status, nfsv2.ErrFBig)
		equal(t, "WRITE past the limit", c.write(file, math.MaxUint64, "xx", nfsv3.Unstable).Status, nfsv3.ErrFBig)
		equal(t, "size past the limit", c.setAttr(file, sizeV3(1<<63)).Status, nfsv3.ErrFBig)
		equal(t, "truncated", ok(t, c.setAttr(file, sizeV3(1<<32+1))).WCC.After.Size, 1<<32+1)
	})
}

func TestV3TransfersAreAsLargeAsFSInfoSays(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	for transport, most := range map[sunrpc.Transport]uint32{sunrpc.TCP: 1 << 20, sunrpc.UDP: 32 << 10} {
		c := s.dial(transport).mountV3()
		info := ok(t, invoke(c.caller, nfsv3.FSInfo, &c.root))
		equal(t, "limits", [2]uint32{info.ReadMax, info.WriteMax}, [2]uint32{most, most})
		data := strings.Repeat("01234567", int(most/8))
		file := c.newFile(c.root, transport.String(), data)
		ok(t, c.write(file, uint64(most), "more", nfsv3.FileSync))
		got := ok(t, c.read(file, 0, math.MaxUint32))
		equal(t, "an oversized READ is shortened", string(got.Data) == data && !got.EOF, true)
	}
}

func TestV3DescribesTheFileSystem(t *testing.T) {
	spy := newSpy()
	spy.usage = vfs.Usage{TotalBytes: 1 << 50, FreeBytes: 1 << 49, AvailableBytes: 1 << 48, TotalFiles: 9, FreeFiles: 7}
	c := serve(t, spy).mountV3()
	attr := nfsv3.OptionalAttr{Present: true, Attr: c.attr(c.root)}
	equal(t, "FSSTAT", *invoke(c.caller, nfsv3.FSStat, &c.root), nfsv3.FSStatResult{
		Attr: attr, TotalBytes: 1 << 50, FreeBytes: 1 << 49, AvailableBytes: 1 << 48, TotalFiles: 9, FreeFiles: 7, AvailableFiles: 7,
	})
	equal(t, "PATHCONF", *invoke(c.caller, nfsv3.PathConf, &c.root), nfsv3.PathConfResult{
		Attr: attr, LinkMax: 32000, NameMax: 255, NoTrunc: true, ChownRestricted: true, CasePreserving: true,
	})
}

func TestV3SetAttr(t *testing.T) {
	onEachBackendV3(t, func(t *testing.T, c *clientV3) {
		file, when := c.newFile(c.root, "f", "data"), nfsv3.Time{Seconds: 1e9, Nanoseconds: 123456789}
		args := nfsv3.SetAttrArgs{File: file, Attr: modeV3(0o600), Guard: nfsv3.Guard{Present: true, CTime: c.attr(file).CTime}}
		args.Attr.MTime = nfsv3.NewTime{How: nfsv3.ClientTime, Time: when}
		args.Guard.CTime.Nanoseconds ^= 1
		refused := invoke(c.caller, nfsv3.SetAttr, &args)
		equal(t, "wrong guard", refused.Status, nfsv3.ErrNotSync)
		equal(t, "mode after it", refused.WCC.After.Mode, 0o644)
		args.Guard.CTime.Nanoseconds ^= 1
		after := ok(t, invoke(c.caller, nfsv3.SetAttr, &args)).WCC.After
		equal(t, "mode and time", fmt.Sprint(after.Mode, after.MTime), fmt.Sprint(0o600, when))
		touched := ok(t, c.setAttr(file, nfsv3.NewAttr{MTime: nfsv3.NewTime{How: nfsv3.ServerTime}})).WCC.After
		equal(t, "only mtime is now", touched.MTime.Seconds >= after.CTime.Seconds && touched.ATime == after.ATime, true)
		junk := nfsv3.NewTime{How: nfsv3.ClientTime, Time: nfsv3.Time{Nanoseconds: 1e9}}
		equal(t, "junk time", c.setAttr(file, nfsv3.NewAttr{ATime: junk}).Status, nfsv3.ErrInval)
	})
}

func TestV3Access(t *testing.T) {
	const all, change = 0x3f, nfsv3.AccessModify | nfsv3.AccessExtend
	fs := newMemFS()
	c := serve(t, fs, trusting).mountV3()
	file, dir, shut := c.newFile(c.root, "f", ""), c.newDir("d", 0o755), c.newDir("shut", 0o722)
	ok(t, c.setAttr(file, nfsv3.NewAttr{SetMode: true, Mode: 0o461, SetUID: true, UID: 7, SetGID: true, GID: 8}))
	ok(t, c.mknod("null", nfsv3.TypeChar, nfsv3.Device{Major: 1, Minor: 3}))
	readOnly := serve(t, fs, server.Rule{NoRootSquash: true}).mountV3()
	for name, want := range map[string]struct {
		c           *clientV3
		file        handleV3
		asked, held nfsv3.Rights
	}{
		"owner":            {c.as(user(7, 1)), file, all, nfsv3.AccessRead},
		"group":            {c.as(user(9, 1, 8)), file, all, nfsv3.AccessRead | change},
		"other":            {c.as(user(9, 9)), file, all, nfsv3.AccessExecute},
		"only as asked":    {c, file, nfsv3.AccessRead, nfsv3.AccessRead},
		"root's directory": {c, dir, all, all &^ nfsv3.AccessExecute},
		"directory":        {c.as(user(9, 9)), dir, all, nfsv3.AccessRead | nfsv3.AccessLookup},
		"no search":        {c.as(user(9, 9)), shut, all, 0},
		"read-only":        {readOnly, readOnly.lookup(readOnly.root, "f").File, change, 0},
		"read-only device": {readOnly, readOnly.lookup(readOnly.root, "null").File, change, change},
	} {
		equal(t, name, ok(t, invoke(want.c.caller, nfsv3.Access, &nfsv3.AccessArgs{File: want.file, Rights: want.asked})).Rights, want.held)
	}
}

func TestV3HandlesAsBootLoadersSendThem(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	c, padded := s.mountV3(), s.mountV2().root
	equal(t, "length", len(c.root), 28)
	equal(t, "version 2 handle", c.attr(handleV3(padded[:])), c.attr(c.root))
	equal(t, "handle behind its length", c.attr("\x00\x00\x00\x1c"+c.root), c.attr(c.root))
	equal(t, "short handle", c.getAttr(c.root[:8]).Status, nfsv3.ErrBadHandle)
	equal(t, "altered handle", c.getAttr(c.root[:27]+handleV3([]byte{^c.root[27]})).Status, nfsv3.ErrStale)
	equal(t, "MNT of nothing", invoke(c.caller, mount.V3.Mnt, &mount.PathArgs{Path: "/export/no"}).Status, nfsv3.ErrNoEnt)
	equal(t, "first flavor", invoke(c.caller, mount.V3.Mnt, &mount.PathArgs{}).Flavors[0], sunrpc.FlavorSys)

	read := callMessage(1, nfsv3.Read.Procedure, &nfsv3.ReadArgs{File: c.newFile(c.root, "f", strings.Repeat("k", 2000)), Count: 1024})
	reply := dialRaw(t, s.address).exchange(append(read, 0, 0, 0, 0), new(nfsv3.ReadResult))
	equal(t, "reply to a READ with a spare word", len(reply), 1152) // all that U-Boot has room for
}

func TestV3ChecksTheHostOnEveryCall(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	stranger := &clientV3{s.dialFrom("192.0.2.9:700"), s.mountV3().root}
	equal(t, "GETATTR", stranger.getAttr(stranger.root).Status, nfsv3.ErrAccess)
	equal(t, "LOOKUP", *stranger.lookup(stranger.root, "."), nfsv3.LookupResult{Status: nfsv3.ErrAccess})
	equal(t, "MKDIR", *stranger.mkdir(stranger.root, "d", 0), nfsv3.CreateResult{Status: nfsv3.ErrAccess})
}
