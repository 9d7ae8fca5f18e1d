package server_test

import (
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/vfs"
)

func isNow(t nfsv2.Time) bool {
	return time.Since(time.Unix(int64(t.Seconds), 0)).Abs() < 5*time.Minute
}

func TestServerTimeMarker(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		file := c.newFile(c.root, "file", "")
		attr := ok(t, c.setAttr(file, atime(5, 6), mtime(7, 8))).Attr
		equal(t, "explicit times", fmt.Sprint(attr.ATime, attr.MTime), "{5 6} {7 8}")
		if attr = ok(t, c.setAttr(file, atime(1, nfsv2.ServerTime))).Attr; !isNow(attr.ATime) || attr.MTime.Seconds != 7 {
			t.Errorf("marker in atime: %v", attr)
		}
		if attr = ok(t, c.setAttr(file, atime(5, 0), mtime(1, nfsv2.ServerTime))).Attr; !isNow(attr.ATime) || !isNow(attr.MTime) {
			t.Errorf("marker in mtime: %v", attr)
		}
	})
}

func TestSunsUnsetModeIsLeftAlone(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		attr := ok(t, c.setAttr(c.newFile(c.root, "file", "data", mode(0o640)), mode(0xffff), size(0))).Attr
		equal(t, "mode", attr.Mode, nfsv2.ModeRegular|0o640)
		equal(t, "size", attr.Size, 0)
		equal(t, "mode of a new file", ok(t, c.create(c.root, "new", mode(0xffff))).Attr.Mode, nfsv2.ModeRegular|0o644)
	})
}

func TestCreationIgnoresNonsense(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		junk := []setting{mode(0o777), size(143_000_000), atime(0, 0), mtime(nfsv2.Unset, 12345)}
		dir := c.newDir(c.root, "dir", junk...)
		if attr := c.attr(dir); attr.Size > 1<<20 || !isNow(attr.MTime) {
			t.Errorf("MKDIR: %v", attr)
		}
		succeeds(t, c.symlink(dir, "link", "abc", junk...))
		equal(t, "size of a link", c.attr(c.find(dir, "link")).Size, 3)
		if attr := ok(t, c.as(user(77, 77)).create(dir, "file", owner(78), group(78))).Attr; attr.UID == 78 || attr.GID == 78 {
			t.Errorf("a file was given away: %v", attr)
		}
	})
}

func TestCreateMakesSpecialFiles(t *testing.T) {
	c := serve(t, newMemFS(), trusting).mountV2()
	for i, test := range []struct {
		kind, size         uint32
		wantType           nfsv2.FileType
		wantKind, wantRDev uint32
	}{
		{nfsv2.ModeChar, 0x0103, nfsv2.TypeChar, nfsv2.ModeChar, 0x0103},
		{nfsv2.ModeBlock, 0x12345678, nfsv2.TypeBlock, nfsv2.ModeBlock, 0x12345678},
		{nfsv2.ModeChar, nfsv2.Unset, nfsv2.TypeChar, nfsv2.ModeFIFO, nfsv2.Unset},
		{nfsv2.ModeFIFO, 0, nfsv2.TypeChar, nfsv2.ModeFIFO, nfsv2.Unset},
		{nfsv2.ModeSocket, 9, nfsv2.TypeSocket, nfsv2.ModeSocket, 0},
	} {
		name := fmt.Sprint(i)
		made := ok(t, c.create(c.root, name, mode(test.kind|0o600), size(test.size)))
		if a := made.Attr; a.Type != test.wantType || a.Mode != test.wantKind|0o600 || a.RDev != test.wantRDev || a.Size != 0 {
			t.Errorf("%v: got %v", test, a)
		}
		equal(t, "CREATE again with no type", *c.create(c.root, name, mode(0o666), size(0)), *made)
		equal(t, "CREATE again by a user", *c.as(user(7, 7)).create(c.root, name, mode(test.kind), size(test.size)), *made)
	}
	equal(t, "CREATE of a directory", c.create(c.root, "dir", mode(nfsv2.ModeDir)).Status, nfsv2.ErrInval)
}

func TestCreateOfAnExistingFileAppliesOnlyTheSize(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		file := c.newFile(c.root, "file", "data", mode(0o640))
		equal(t, "size when unset", ok(t, c.create(c.root, "file")).Attr.Size, 4)
		again := ok(t, c.create(c.root, "file", mode(0o777), size(0), mtime(1, 0)))
		if again.File != file || again.Attr.Size != 0 || again.Attr.Mode&0o777 != 0o640 || !isNow(again.Attr.MTime) {
			t.Errorf("got %v", again)
		}
		fifo := ok(t, c.create(c.root, "fifo", mode(nfsv2.ModeFIFO|0o600)))
		equal(t, "over a FIFO", *c.create(c.root, "fifo", mode(0o666), size(0)), *fifo)
		equal(t, "READ of a FIFO", c.read(fifo.File, 0, 1).Status, nfsv2.ErrInval)
	})
}

func TestVolumeSizesNeverWrap(t *testing.T) {
	for _, test := range []struct {
		total, limit                    uint64
		blockSize, wantSize, wantBlocks uint32
	}{
		{1 << 30, 0, 0, 4096, 1 << 18},
		{1 << 44, 0, 0, 16384, 1 << 30},
		{math.MaxUint64, 0, 0, 1 << 20, math.MaxInt32},
		{1 << 44, 0, 512, 512, math.MaxInt32},
		{1 << 44, 1 << 30, 512, 512, 1 << 21},
	} {
		spy := newSpy()
		spy.usage = vfs.Usage{TotalBytes: test.total, FreeBytes: test.total, AvailableBytes: 1 << 20}
		config := exporting(spy)
		config.MaxReportedSize, config.ReportedBlockSize = test.limit, test.blockSize
		c := start(t, config).mountV2()
		equal(t, fmt.Sprint(test), *invoke(c.caller, nfsv2.StatFS, &c.root), nfsv2.StatFSResult{
			TransferSize: 8192, BlockSize: test.wantSize, Blocks: test.wantBlocks, Free: test.wantBlocks, Available: 1 << 20 / test.wantSize,
		})
	}
}

func TestFileSizesNeverWrap(t *testing.T) {
	dir := t.TempDir()
	c := serve(t, newOSFS(t, dir), trusting).mountV2()
	file := c.newFile(c.root, "file", "")
	equal(t, "the last byte", ok(t, c.write(file, math.MaxInt32-1, "x")).Attr.Size, math.MaxInt32)
	equal(t, "reading it", string(ok(t, c.read(file, math.MaxInt32-1, 8)).Data), "x")
	equal(t, "WRITE across the limit", c.write(file, math.MaxInt32-1, "xy").Status, nfsv2.ErrFBig)
	equal(t, "WRITE that would wrap", c.write(file, math.MaxUint32, "xy").Status, nfsv2.ErrFBig)
	equal(t, "SETATTR", c.setAttr(file, size(1<<31)).Status, nfsv2.ErrFBig)
	equal(t, "CREATE", c.create(c.root, "new", size(1<<31)).Status, nfsv2.ErrFBig)
	check(os.Truncate(dir+"/file", 1<<32+5))
	equal(t, "size of an oversized file", c.attr(file).Size, math.MaxInt32)
	equal(t, "its start", len(c.contents(file)), 8192)
	equal(t, "its seeming end", c.read(file, math.MaxInt32-1, 8).Status, nfsv2.ErrFBig)
}

func TestOddAttributesAreMadeSafe(t *testing.T) {
	spy := newSpy()
	spy.alter = func(a *vfs.Attr) {
		a.Links, a.Accessed, a.Modified = 0, time.Unix(-5, 0), time.Unix(1<<33, 999_999_999)
	}
	c := serve(t, spy, trusting).mountV2()
	attr := c.attr(c.root)
	equal(t, "mode", attr.Mode, nfsv2.ModeDir|0o777)
	equal(t, "links", attr.NLink, 1)
	equal(t, "a time before 1970", attr.ATime, nfsv2.Time{})
	equal(t, "a time after 2106", attr.MTime, nfsv2.Time{Seconds: math.MaxUint32 - 1, Microseconds: 999_999})
	equal(t, "fsid", c.attr(c.newFile(c.root, "file", "")).FSID, attr.FSID)
}

func TestHostChangesShowAtOnce(t *testing.T) {
	dir := t.TempDir()
	c := serve(t, newOSFS(t, dir), trusting).mountV2()
	file := c.newFile(c.root, "file", "old")
	c.list(c.root, 1024)
	check(os.WriteFile(dir+"/file", []byte("rebuilt"), 0))
	check(os.Chmod(dir+"/file", 0o604))
	check(os.Link(dir+"/file", dir+"/link"))
	if a := c.attr(file); a.Size != 7 || a.Mode != nfsv2.ModeRegular|0o604 || a.NLink != 2 {
		t.Errorf("got %v", a)
	}
	equal(t, "contents", c.contents(file), "rebuilt")
	equal(t, "entries", len(c.list(c.root, 1024)), 4)
}

func TestErrorsHaveTheProtocolsNumbers(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, trusting).mountV2()
	file := c.newFile(c.root, "file", "")
	for err, want := range map[error]nfsv2.Status{
		vfs.ErrReadOnly: 30, vfs.ErrNoSpace: 28, vfs.ErrQuota: 69, vfs.ErrStale: 70, vfs.ErrCrossDevice: 13, io.ErrClosedPipe: 5,
	} {
		spy.before(func(string) error { return fmt.Errorf("wrapped: %w", err) })
		equal(t, err.Error(), c.write(file, 0, "x").Status, want)
	}
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		dir := c.newDir(c.root, "dir")
		file := c.newFile(dir, "file", "")
		equal(t, "missing name", c.lookup(dir, "missing").Status, 2)
		equal(t, "MKDIR again", c.mkdir(c.root, "dir").Status, 17)
		equal(t, "RMDIR of a file", c.rmdir(dir, "file"), 20)
		equal(t, "REMOVE of a directory", c.remove(c.root, "dir"), 21)
		equal(t, "READ of a directory", c.read(dir, 0, 1).Status, 21)
		equal(t, "READLINK of a file", invoke(c.caller, nfsv2.ReadLink, &file).Status, 22)
		equal(t, "RENAME beneath itself", c.rename(c.root, "dir", dir, "x"), 22)
		equal(t, "long name", c.create(dir, strings.Repeat("n", 256)).Status, 63)
		equal(t, "long target", c.symlink(dir, "link", strings.Repeat("n", 1025)), 63)
		equal(t, "RMDIR of a full directory", c.rmdir(c.root, "dir"), 66)
	})
}

func TestBootLoaderFollowsASymbolicLink(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		const target = "..//images/./kernel"
		c.newFile(c.newDir(c.root, "images"), "kernel", "image")
		link := c.newSymlink(c.newDir(c.root, "boot"), "current", target)
		equal(t, "READ", c.read(link, 0, 1024).Status, nfsv2.ErrInval)
		equal(t, "READLINK", invoke(c.caller, nfsv2.ReadLink, &link).Target, target)
		equal(t, "image", c.contents(c.find(c.mountV2("/export/boot/..//images/.").root, "kernel")), "image")
	})
}

func TestReadReturnsAllThatExists(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		data := strings.Repeat("0123456789", 1000)
		file := c.newFile(c.root, "file", data[:8192])
		ok(t, c.write(file, 8192, data[8192:]))
		for _, test := range []struct {
			offset, count uint32
			want          string
		}{
			{3, 1024, data[3:1027]}, {9216, 1024, data[9216:]}, {10000, 1024, ""}, {math.MaxUint32, 1024, ""},
			{0, 0, ""}, {0, 28000, data[:8192]}, {1, math.MaxUint32, data[1:8193]},
		} {
			if got := ok(t, c.read(file, test.offset, test.count)); string(got.Data) != test.want || got.Attr.Size != 10000 {
				t.Errorf("%d bytes at %d: got %d of a file of %d", test.count, test.offset, len(got.Data), got.Attr.Size)
			}
		}
	})
}
