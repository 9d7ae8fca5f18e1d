//go:build unix

package server_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func TestAlteredAndForgedHandlesAreStale(t *testing.T) {
	fs := newMemFS()
	c := serve(t, fs, trusting).mountV2()
	first, second := c.newDir(c.root, "first"), c.newDir(c.root, "second")
	for bit := range 8 * len(first) {
		altered := first
		altered[bit/8] ^= 1 << (bit % 8)
		equal(t, fmt.Sprint("bit ", bit), c.getAttr(altered).Status, nfsv2.ErrStale)
	}
	spliced := first
	copy(spliced[:16], second[:])
	underAnotherKey := serve(t, fs, trusting).mountV2().root
	for _, forged := range []handleV2{{}, spliced, underAnotherKey} {
		c.wantEverywhere(forged, nfsv2.ErrStale)
	}
}

func TestHandleOfOneExportIsNoUseInAnother(t *testing.T) {
	s := start(t, server.Config{Exports: []server.Export{
		{Path: "/a", FS: newMemFS(), Rules: []server.Rule{trusting}},
		{Path: "/b", FS: newMemFS(), Rules: []server.Rule{trusting}},
	}})
	a, b := s.dial(sunrpc.TCP).mountV2("/a"), s.dial(sunrpc.TCP).mountV2("/b")
	file := a.newFile(a.root, "file", "")
	equal(t, "RENAME", a.rename(a.root, "file", b.root, "file"), nfsv2.ErrAccess)
	equal(t, "LINK", a.link(file, b.root, "file"), nfsv2.ErrAccess)
	retagged := a.root
	copy(retagged[:4], b.root[:])
	equal(t, "a handle with the other's tag", a.getAttr(retagged).Status, nfsv2.ErrStale)
	if a.attr(a.root).FSID == b.attr(b.root).FSID {
		t.Error("the exports share an fsid")
	}
	check(s.SetExports(nil))
	a.wantEverywhere(file, nfsv2.ErrStale)
}

func TestHandlesWithAnFSIDSurviveANewPath(t *testing.T) {
	fs := newMemFS()
	s := start(t, server.Config{Exports: []server.Export{{Path: "/export", FS: fs, FSID: "7"}}})
	c := s.mountV2()
	before := c.attr(c.root)
	check(s.SetExports([]server.Export{{Path: "/moved", FS: fs, FSID: "7"}}))
	equal(t, "attributes", c.attr(c.root), before)
}

func TestHandlesFollowRenamesAndDieWithTheirObject(t *testing.T) {
	onEachBackend(t, func(t *testing.T, c *clientV2) {
		dir, other := c.newDir(c.root, "dir"), c.newDir(c.root, "other")
		file := c.newFile(dir, "file", "data")
		fileID := c.attr(file).FileID
		succeeds(t, c.rename(c.root, "dir", other, "moved"))
		equal(t, "the new parent", c.find(dir, ".."), other)
		succeeds(t, c.link(file, c.root, "second"))
		succeeds(t, c.remove(dir, "file"))
		equal(t, "fileid", c.attr(file).FileID, fileID)
		equal(t, "handle", c.find(c.root, "second"), file)

		succeeds(t, c.remove(c.root, "second"))
		c.newFile(c.root, "second", "may reuse the inode")
		c.wantEverywhere(file, nfsv2.ErrStale)
		succeeds(t, c.rmdir(other, "moved"))
		c.wantEverywhere(dir, nfsv2.ErrStale)
	})
}

// rerunAsOrdinaryUser runs the test again in a process that is not root.
func rerunAsOrdinaryUser(t *testing.T) {
	dir := must(os.MkdirTemp("", "spritely-user")) //nolint:usetesting // only its owner can reach t.TempDir
	defer os.RemoveAll(dir)
	check(os.Chown(dir, server.Nobody, server.Nobody))
	binary := filepath.Join(dir, "test")
	check(os.WriteFile(binary, must(os.ReadFile(must(os.Executable()))), 0o755))
	check(os.Chmod(binary, 0o755))
	cmd := exec.CommandContext(t.Context(), binary, "-test.v", "-test.timeout=1m", "-test.run=^"+t.Name()+"$")
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: server.Nobody, Gid: server.Nobody}}
	if output, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(output, []byte("--- PASS: "+t.Name())) {
		t.Fatalf("as an ordinary user: %v\n%s", err, output)
	}
}

func TestHandlesSurviveRestartAndHostMoveWithoutRoot(t *testing.T) {
	if os.Geteuid() == 0 {
		rerunAsOrdinaryUser(t)
		return
	}
	dir, stateDir := t.TempDir(), t.TempDir()
	check(os.Chmod(dir, 0o777))
	boot := func() *testServer {
		config := exporting(newOSFS(t, dir), server.Rule{ReadWrite: true})
		config.StateDir = stateDir
		return start(t, config)
	}
	s := boot()
	c := s.mountV2().as(user(4321, 4321))
	deep := c.newDir(c.newDir(c.newDir(c.root, "a"), "b"), "c")
	file, doomed := c.newFile(deep, "file", "before", mode(0o600)), c.newFile(deep, "doomed", "")
	fileID := c.attr(file).FileID
	check(s.Shutdown(t.Context()))

	check(os.Remove(dir + "/a/b/c/doomed"))
	check(os.MkdirAll(dir+"/x/y", 0o755))
	check(os.Rename(dir+"/a/b", dir+"/x/y/z"))
	check(os.Rename(dir+"/x/y/z/c/file", dir+"/x/renamed"))

	c = (&clientV2{boot().dial(sunrpc.UDP), c.root}).as(c.credential) // with no new MNT
	equal(t, "contents", c.contents(file), "before")
	equal(t, "fileid", ok(t, c.write(file, 0, "after!")).Attr.FileID, fileID)
	equal(t, "contents on the host", string(must(os.ReadFile(dir+"/x/renamed"))), "after!")
	equal(t, "entries of the moved directory", len(c.list(deep, 1024)), 2)
	equal(t, "the removed file", c.getAttr(doomed).Status, nfsv2.ErrStale)
}

func TestNoWayOutOfAnExport(t *testing.T) {
	host := t.TempDir()
	dir, secret := host+"/export", host+"/outside/secret"
	check(os.MkdirAll(dir+"/leaving", 0o755))
	check(os.Mkdir(host+"/outside", 0o755))
	check(os.WriteFile(secret, []byte("secret"), 0o600))
	before := must(os.Stat(secret))
	c := start(t, server.Config{Exports: []server.Export{
		{Path: dir, FS: newOSFS(t, dir), Rules: []server.Rule{trusting}},
	}}).dial(sunrpc.TCP).mountV2(dir)
	file := c.newFile(c.root, "file", "")
	toDir, toFile := c.newSymlink(c.root, "out", "../outside"), c.newSymlink(c.root, "secret", secret)
	c.newSymlink(c.root, "absolute", host+"/outside")

	equal(t, "the parent of the top", c.find(c.root, ".."), c.root)
	for _, path := range []string{host, host + "/outside", dir + "/../outside", "/../outside", dir + "/out", dir + "/absolute"} {
		equal(t, "MNT "+path, c.mnt(path).Status, nfsv2.ErrNoEnt)
	}
	for _, name := range []string{"../outside/secret", "out/secret", secret, "..\x00", "../new", ""} {
		for i, status := range []nfsv2.Status{
			c.lookup(c.root, name).Status, c.create(c.root, name, size(0)).Status, c.mkdir(c.root, name).Status,
			c.symlink(c.root, name, "x"), c.link(file, c.root, name), c.remove(c.root, name), c.rmdir(c.root, name),
			c.rename(c.root, name, c.root, "x"), c.rename(c.root, "file", c.root, name),
		} {
			equal(t, fmt.Sprintf("call %d with %q", i, name), status, nfsv2.ErrAccess)
		}
	}
	equal(t, "RENAME of ..", c.rename(c.root, "..", c.root, "x"), nfsv2.ErrInval)
	equal(t, "RMDIR of ..", c.rmdir(c.root, ".."), nfsv2.ErrInval)
	equal(t, "LOOKUP in a link", c.lookup(toDir, "secret").Status, nfsv2.ErrNotDir)
	equal(t, "CREATE in a link", c.create(toDir, "new").Status, nfsv2.ErrNotDir)
	equal(t, "READDIR of a link", c.readDir(toDir, 0, 1024).Status, nfsv2.ErrNotDir)
	equal(t, "READ of a link", c.read(toFile, 0, 9).Status, nfsv2.ErrInval)
	equal(t, "WRITE to a link", c.write(toFile, 0, "x").Status, nfsv2.ErrInval)
	equal(t, "truncating a link", c.setAttr(toFile, size(0)).Status, nfsv2.ErrInval)
	equal(t, "CREATE over a link", c.create(c.root, "secret", size(0)).File, toFile)
	ok(t, c.setAttr(toFile, mode(0o777), mtime(1, 0)))
	succeeds(t, c.link(toFile, c.root, "hard"))
	equal(t, "a hard link to a link", c.find(c.root, "hard"), toFile)

	leaving := c.find(c.root, "leaving")
	inside := c.newFile(leaving, "inside", "")
	check(os.Rename(dir+"/leaving", host+"/outside/left"))
	check(os.Symlink("../outside/left", dir+"/leaving"))
	c.wantEverywhere(leaving, nfsv2.ErrStale)
	c.wantEverywhere(inside, nfsv2.ErrStale)

	after := must(os.Stat(secret))
	if after.Mode() != before.Mode() || !after.ModTime().Equal(before.ModTime()) || after.Size() != before.Size() {
		t.Error("the file outside has changed")
	}
	equal(t, "entries beside the export", len(must(os.ReadDir(host))), 2)
}
