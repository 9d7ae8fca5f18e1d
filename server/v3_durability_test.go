package server_test

import (
	"errors"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
)

var errDisk = errors.New("bad sector")

func TestV3OnlyUnstableWritesSkipTheSync(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, trusting).mountV3()
	file := c.newFile(c.root, "f", "")
	stable := func(name string, result interface{ Err() error }) {
		succeeds(t, result)
		equal(t, "unsynced after "+name, spy.unsynced(), 0)
	}
	stable("exclusive CREATE", c.createExclusive("x", nfsv3.Verifier{1}))
	stable("MKNOD", c.mknod("p", nfsv3.TypeFIFO, nfsv3.Device{}))
	stable("LINK", c.link(file, in(c.root, "l")))
	stable("RENAME", c.rename(in(c.root, "l"), in(c.newDir("d", 0o755), "l")))
	stable("SETATTR", c.setAttr(file, sizeV3(9)))
	for _, how := range []nfsv3.Stability{nfsv3.DataSync, nfsv3.FileSync} {
		written := c.write(file, 0, "x", how)
		stable(how.String(), written)
		equal(t, "committed", written.Committed, nfsv3.FileSync)
	}
	syncs := spy.count("Sync")
	written := ok(t, c.write(file, 0, "y", nfsv3.Unstable))
	equal(t, "committed", written.Committed, nfsv3.Unstable)
	equal(t, "syncs", spy.count("Sync"), syncs)
	committed := c.commit(file)
	stable("COMMIT", committed)
	equal(t, "verifier", committed.Verifier, written.Verifier)
	equal(t, "COMMIT of a directory", c.commit(c.root).Status, nfsv3.ErrIsDir)
}

func TestV3AsyncCommitDoesNotSync(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, server.Rule{ReadWrite: true, NoRootSquash: true, Async: true}).mountV3()
	ok(t, c.commit(c.newFile(c.root, "f", "data")))
	equal(t, "syncs", spy.count("Sync"), 0)
}

func TestV3VerifierChangesWhenDataMayBeLost(t *testing.T) {
	spy := newSpy()
	config := exporting(spy, trusting)
	config.StateDir = t.TempDir()
	s := start(t, config)
	c, old := s.mountV3(), s.mountV2()
	file := c.newFile(c.root, "f", "")
	changes := func(name string, loss func()) {
		written := ok(t, c.write(file, 0, "x", nfsv3.Unstable))
		loss()
		spy.before(nil)
		equal(t, "same verifier after "+name, ok(t, c.commit(file)).Verifier == written.Verifier, false)
	}
	failSyncs := func() { spy.before(func(op string) error { return map[string]error{"Sync": errDisk}[op] }) }
	changes("a failed COMMIT", func() { failSyncs(); equal(t, "COMMIT", c.commit(file).Status, nfsv3.ErrIO) })
	changes("a failed version 2 WRITE", func() {
		failSyncs()
		equal(t, "WRITE", old.write(old.find(old.root, "f"), 0, "y").Status, nfsv2.ErrIO)
	})
	changes("a restart", func() { check(s.Close()); c = start(t, config).mountV3() })
}

func TestV3WriteTakesItsVerifierFirst(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, trusting).mountV3()
	file := c.newFile(c.root, "f", "")
	spy.before(func(op string) error {
		if op == "Sync" {
			return errDisk
		}
		_, err := nfsv3.Commit.Call(c.context(), c.via, &nfsv3.CommitArgs{File: file}) // a loss in mid-write
		return err
	})
	written := ok(t, c.write(file, 0, "x", nfsv3.Unstable))
	spy.before(nil)
	equal(t, "same verifier", ok(t, c.commit(file)).Verifier == written.Verifier, false)
}

func TestV3RepeatedExclusiveCreateFinishesTheSync(t *testing.T) {
	spy := newSpy()
	c := serve(t, spy, trusting).mountV3()
	spy.before(func(op string) error { return map[string]error{"Sync": errDisk}[op] })
	equal(t, "first", c.createExclusive("f", nfsv3.Verifier{1}).Status, nfsv3.ErrIO)
	spy.before(nil)
	ok(t, c.createExclusive("f", nfsv3.Verifier{1}))
	equal(t, "unsynced", spy.unsynced(), 0)
}

func TestV3JukeboxIsNotReplayed(t *testing.T) {
	spy := newSpy()
	s := serve(t, spy, trusting)
	message := callMessage(1, nfsv3.Mkdir.Procedure, &nfsv3.MkdirArgs{Where: in(s.mountV3().root, "d")})
	spy.before(func(string) error { return map[int]error{1: vfs.ErrBusy}[spy.count("Create")] })
	socket := dialRaw(t, s.address)
	for _, want := range []nfsv3.Status{nfsv3.ErrJukebox, nfsv3.OK, nfsv3.OK} {
		var result nfsv3.CreateResult
		socket.exchange(message, &result)
		equal(t, "MKDIR", result.Status, want)
	}
}
