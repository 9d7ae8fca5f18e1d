package server_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestProbesAreRefusedAtOnceAndCalmly(t *testing.T) {
	s := serve(t, newMemFS())
	for _, transport := range transports {
		c := s.dial(transport)
		for probe, want := range map[[3]uint32]sunrpc.AcceptError{
			{100227, 2, 0}:  {Status: sunrpc.ProgramUnavailable},
			{100003, 3, 22}: {Status: sunrpc.ProcedureUnavailable},
			{100003, 4, 1}:  {Status: sunrpc.ProgramMismatch, Low: 2, High: 3},
			{100005, 4, 1}:  {Status: sunrpc.ProgramMismatch, Low: 1, High: 3},
			{100003, 2, 20}: {Status: sunrpc.ProcedureUnavailable},
			{100003, 2, 1}:  {Status: sunrpc.GarbageArgs},
		} {
			proc := sunrpc.Define[xdr.Void, xdr.Void](&sunrpc.Program{Number: probe[0], Version: probe[1]}, sunrpc.Procedure{Number: probe[2]})
			_, err := proc.Call(t.Context(), c.via, nil)
			if got, refused := errors.AsType[*sunrpc.AcceptError](err); !refused || *got != want {
				t.Errorf("%v: got %v, want %v", probe, err, &want)
			}
		}
		invoke(c, nfsv2.Root, nil)
		invoke(c, nfsv2.WriteCache, nil)
	}
	if text := s.log.String(); strings.Contains(text, "ERROR") || strings.Contains(text, "WARN") || !strings.Contains(text, "vers=3") {
		t.Errorf("the log should advise and not alarm:\n%s", text)
	}
}

func TestBootLoaderReadsAtFixedOffsets(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	c := s.mountV2()
	file := c.newFile(c.root, "f", strings.Repeat("k", 2045))
	socket := dialRaw(t, s.address)

	sloppy := callMessage(1, nfsv2.Lookup.Procedure, new(at(c.root, "f")))
	copy(sloppy[len(sloppy)-3:], "???")
	var found nfsv2.DirOpResult
	socket.exchange(append(sloppy, "more"...), &found)
	equal(t, "LOOKUP with junk in and after its arguments", found.File, file)

	full := socket.exchange(callMessage(2, nfsv2.Read.Procedure, &nfsv2.ReadArgs{File: file, Count: 1024}), new(nfsv2.ReadResult))
	equal(t, "size of a reply", len(full), 100+1024)
	equal(t, "header", hex.EncodeToString(full[:28]), "0000000200000001"+strings.Repeat("00000000", 5))
	last := socket.exchange(callMessage(3, nfsv2.Read.Procedure, &nfsv2.ReadArgs{File: file, Offset: 1024, Count: 1024}), new(nfsv2.ReadResult))
	equal(t, "padding", string(last[len(last)-4:]), "k\x00\x00\x00")
}

func TestResentChangesGetTheirFirstReply(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	c := s.mountV2()
	file, socket := c.newFile(c.root, "file", ""), dialRaw(t, s.address)
	// All have one xid, as from a board that reboots: only contents tell them apart.
	for i, message := range [][]byte{
		callMessage(1, nfsv2.Mkdir.Procedure, &nfsv2.CreateArgs{Where: at(c.root, "dir"), Attr: newAttr()}),
		callMessage(1, nfsv2.Rmdir.Procedure, new(at(c.root, "dir"))),
		callMessage(1, nfsv2.Link.Procedure, &nfsv2.LinkArgs{From: file, To: at(c.root, "a")}),
		callMessage(1, nfsv2.Symlink.Procedure, &nfsv2.SymlinkArgs{Where: at(c.root, "b"), Target: "a", Attr: newAttr()}),
		callMessage(1, nfsv2.Rename.Procedure, &nfsv2.RenameArgs{From: at(c.root, "a"), To: at(c.root, "c")}),
		callMessage(1, nfsv2.Remove.Procedure, new(at(c.root, "b"))),
		callMessage(1, nfsv2.Remove.Procedure, new(at(c.root, "c"))),
	} {
		for range 2 {
			var result nfsv2.StatusResult
			socket.exchange(message, &result)
			equal(t, fmt.Sprint("call ", i), result.Status, nfsv2.OK)
		}
	}
	equal(t, "entries left", len(c.list(c.root, 1024)), 3)
}

func TestDuplicateOfARunningCallDoesNotRun(t *testing.T) {
	spy, dropped := newSpy(), make(chan struct{})
	config := exporting(spy, trusting)
	config.Observe = func(event sunrpc.Event) {
		if event.Outcome == sunrpc.Duplicate {
			close(dropped)
		}
	}
	s := start(t, config)
	c := s.mountV2()
	c.newFile(c.root, "file", "")
	spy.before(func(string) error {
		select {
		case <-dropped:
			return nil
		case <-time.After(patience / 2):
			return errors.New("the duplicate was not dropped")
		}
	})
	socket, message := dialRaw(t, s.address), callMessage(1, nfsv2.Remove.Procedure, new(at(c.root, "file")))
	socket.send(message)
	var result nfsv2.StatusResult
	socket.exchange(message, &result)
	equal(t, "status", result.Status, nfsv2.OK)
	equal(t, "removals", spy.count("Remove"), 1)
}

func TestRepeatedReadIsServedFresh(t *testing.T) {
	s := serve(t, newMemFS(), trusting)
	c := s.mountV2()
	file, socket := c.newFile(c.root, "image", ""), dialRaw(t, s.address)
	for _, build := range []string{"first", "second"} {
		ok(t, c.write(file, 0, build))
		var result nfsv2.ReadResult
		socket.exchange(callMessage(1, nfsv2.Read.Procedure, &nfsv2.ReadArgs{File: file, Count: 1024}), &result)
		equal(t, "image", string(result.Data), build)
	}
}
