package server_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// prepareChanges makes what each of changes needs, in whatever order they run.
func prepareChanges(c *clientV2) {
	for _, name := range []string{"file", "to remove", "to rename"} {
		c.newFile(c.root, name, "data", mode(0o666))
	}
	c.newDir(c.root, "dir")
	c.newDir(c.root, "to rmdir")
}

var changes = map[string]func(c *clientV2) nfsv2.Status{
	"SETATTR":          func(c *clientV2) nfsv2.Status { return c.setAttr(c.find(c.root, "file"), size(1)).Status },
	"WRITE":            func(c *clientV2) nfsv2.Status { return c.write(c.find(c.root, "file"), 0, "x").Status },
	"CREATE":           func(c *clientV2) nfsv2.Status { return c.create(c.root, "new", mtime(1, 0)).Status },
	"CREATE truncates": func(c *clientV2) nfsv2.Status { return c.create(c.root, "file", size(0)).Status },
	"MKDIR":            func(c *clientV2) nfsv2.Status { return c.mkdir(c.root, "new dir").Status },
	"SYMLINK":          func(c *clientV2) nfsv2.Status { return c.symlink(c.root, "symlink", "file") },
	"LINK":             func(c *clientV2) nfsv2.Status { return c.link(c.find(c.root, "file"), c.root, "link") },
	"RENAME":           func(c *clientV2) nfsv2.Status { return c.rename(c.root, "to rename", c.find(c.root, "dir"), "x") },
	"REMOVE":           func(c *clientV2) nfsv2.Status { return c.remove(c.root, "to remove") },
	"RMDIR":            func(c *clientV2) nfsv2.Status { return c.rmdir(c.root, "to rmdir") },
}

func TestAllThatChangedIsSyncedBeforeTheReply(t *testing.T) {
	spy := newSpy()
	config := exporting(spy, trusting)
	config.Observe = func(event sunrpc.Event) { // which runs before the reply leaves
		equal(t, "unsynced objects after "+event.Procedure.String(), spy.unsynced(), 0)
	}
	c := start(t, config).mountV2()
	prepareChanges(c)
	for name, change := range changes {
		before := spy.count("Sync")
		equal(t, name, change(c), nfsv2.OK)
		equal(t, name+" syncs", spy.count("Sync") > before, true)
	}
}

func TestAsyncNeverSyncs(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, server.Rule{ReadWrite: true, Async: true}).mountV2()
	prepareChanges(c)
	for name, change := range changes {
		equal(t, name, change(c), nfsv2.OK)
	}
	equal(t, "syncs", spy.count("Sync"), 0)
}

func TestFailedSyncFailsTheCall(t *testing.T) {
	spy := newSpy()
	s := serve(t, spy, trusting)
	c := s.mountV2()
	prepareChanges(c)
	spy.before(func(op string) error { return map[string]error{"Sync": errors.New("bad sector")}[op] })
	for name, change := range changes {
		equal(t, name, change(c), nfsv2.ErrIO)
	}
	equal(t, "lines about it", strings.Count(s.log.String(), "bad sector"), 1)
}

func TestBusyBackendIsAskedAgainWhenTheClientResends(t *testing.T) {
	spy := newSpy()
	s := serve(t, spy, trusting)
	c := dial(t, sunrpc.UDP, s.address, sunrpc.ClientOptions{RetryInterval: 20 * time.Millisecond}).mountV2("/export")
	spy.before(func(string) error { return map[int]error{1: vfs.ErrBusy}[spy.count("Create")] })
	equal(t, "MKDIR", c.mkdir(c.root, "dir").Status, nfsv2.OK)
	equal(t, "attempts", spy.count("Create"), 2)
}
