package server_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestHostsAreCheckedOnEveryCall(t *testing.T) {
	fs := newMemFS()
	s := serve(t, fs, server.Rule{Hosts: "192.0.2.1", ReadWrite: true})
	friend := s.dialFrom("192.0.2.1:700").mountV2("/export")
	for _, stranger := range []caller{s.dialFrom("192.0.2.2:700"), s.dialFrom("[2001:db8::1]:700"), s.dial(sunrpc.TCP)} {
		equal(t, "MNT", stranger.mnt("/export").Status, nfsv2.ErrAccess)
		equal(t, "MNT of a missing path", stranger.mnt("/export/missing").Status, nfsv2.ErrAccess)
		(&clientV2{stranger, friend.root}).wantEverywhere(friend.root, nfsv2.ErrAccess)
	}
	equal(t, "a stranger's DUMP", len(invoke(s.dialFrom("192.0.2.2:700"), mount.V1.Dump, nil).Entries), 0)
	s.dialFrom("[::ffff:192.0.2.1]:700").mountV2("/export")

	check(s.SetExports(exporting(fs).Exports))
	friend.wantEverywhere(friend.root, nfsv2.ErrAccess)
	check(s.SetExports(exporting(fs, server.Rule{Hosts: "192.0.2.0/24"}).Exports))
	equal(t, "after being let in to read", friend.create(friend.root, "x").Status, nfsv2.ErrROFS)
}

func TestNoUDPReplyToAStrangerOutgrowsItsCall(t *testing.T) {
	events := make(chan sunrpc.Event, 1)
	config := exporting(newMemFS())
	config.Observe = func(event sunrpc.Event) {
		if !event.Remote.Addr().IsLoopback() {
			events <- event
		}
	}
	s := start(t, config)
	root := s.mountV2().root
	socket := dialRaw(t, s.doorFor("192.0.2.2:700"))
	withheld, xid, reply := 0, uint32(0), make([]byte, sunrpc.MaxDatagram)
	for _, program := range s.Programs() {
		for proc := range program.Procedures() {
			for _, args := range []xdr.Marshaler{
				&xdr.Void{}, proc.NewArgs(), &nfsv2.ReadDirArgs{Dir: root, Count: 8192}, &mount.PathArgs{Path: "/export"},
				&portmap.Binding{Program: 100003, Version: 2},
			} {
				xid++
				header := sunrpc.CallHeader{XID: xid, RPCVersion: 2, Program: program.Number, Version: program.Version, Procedure: proc.Number}
				message := must(xdr.Append(must(xdr.Append(nil, &header)), args))
				socket.send(message)
				if event := <-events; event.Outcome == sunrpc.Dropped {
					withheld++
				} else if n := must(socket.Read(reply)); n > len(message) || binary.BigEndian.Uint32(reply) != xid {
					t.Errorf("%v: a call of %d bytes drew %x", proc, len(message), reply[:n])
				}
			}
		}
	}
	if withheld == 0 || withheld > int(xid)/2 {
		t.Errorf("%d of %d replies were withheld", withheld, xid)
	}
}

type fakeDNS map[string]string // name to address

func (d fakeDNS) LookupAddr(_ context.Context, addr string) ([]string, error) {
	return map[string][]string{"192.0.2.3": {"Board.Lab.Test."}, "192.0.2.4": {"board.lab.test."}}[addr], nil
}

func (d fakeDNS) LookupNetIP(_ context.Context, _, name string) ([]netip.Addr, error) {
	addr, err := netip.ParseAddr(d[strings.ToLower(strings.TrimSuffix(name, "."))])
	return []netip.Addr{addr}, err
}

func TestTheNarrowestRuleApplies(t *testing.T) {
	rule := func(hosts string, anonymous uint32) server.Rule {
		return server.Rule{Hosts: hosts, ReadWrite: true, AnonUID: &anonymous}
	}
	s := start(t, server.Config{}, func(s *server.Server) {
		s.UseResolver(fakeDNS{"desk.test": "198.51.100.1", "board.lab.test": "192.0.2.3"})
		check(s.SetExports(exporting(newMemFS(),
			rule("*", 4), rule("*.lab.test", 3), rule("198.51.100.0/255.255.255.0", 2), rule("desk.test", 1)).Exports))
	})
	for host, want := range map[string]uint32{
		"198.51.100.1": 1, "198.51.100.2": 2, "192.0.2.3": 3,
		"192.0.2.4": 4, // claims a name that is not its own
	} {
		c := s.dialFrom(host + ":700").mountV2("/export")
		equal(t, "rule for "+host, ok(t, c.create(c.root, host)).Attr.UID, want)
	}
}

func TestSecureDemandsAReservedPort(t *testing.T) {
	s := serve(t, newMemFS(), server.Rule{Secure: true})
	root := s.dialFrom("127.0.0.1:1023").mountV2("/export").root
	c := &clientV2{s.dialFrom("127.0.0.1:1024"), root}
	equal(t, "MNT", c.mnt("/export").Status, nfsv2.ErrAccess)
	c.wantEverywhere(root, nfsv2.ErrAccess)
}

func TestExportsAreReadOnlyByDefault(t *testing.T) {
	spy := newSpy()
	admin := serve(t, spy, trusting).mountV2()
	prepareChanges(admin)
	spy.before(func(op string) error { return errors.New(op + " reached the backend") })
	c := serve(t, spy).mountV2()
	for name, change := range changes {
		equal(t, name, change(c), nfsv2.ErrROFS)
	}
	equal(t, "MKDIR of what exists", c.mkdir(c.root, "dir").Status, nfsv2.ErrExist)
}

func TestRefusalsAreLoggedOnceWithAHint(t *testing.T) {
	for hint, refused := range map[string]func(*clientV2){
		"Hosts":             func(c *clientV2) { c.mnt("/private") },
		"Rule.Secure":       func(c *clientV2) { c.mnt("/secure") },
		"Rule.ReadWrite":    func(c *clientV2) { c.create(c.root, "x") },
		"Rule.NoRootSquash": func(c *clientV2) { c.readDir(c.root, 0, 1024) },
		`"/no\nsuch"`:       func(c *clientV2) { c.mnt("/no\nsuch") },
	} {
		s := start(t, server.Config{Exports: []server.Export{
			{Path: "/export", FS: memfs.New(memfs.Options{RootMode: 0o711})},
			{Path: "/private", FS: newMemFS(), Rules: []server.Rule{{Hosts: "192.0.2.1"}}},
			{Path: "/secure", FS: newMemFS(), Rules: []server.Rule{{Secure: true}}},
		}})
		for range 3 {
			refused(s.mountV2())
		}
		if text := s.log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, hint) || !strings.Contains(text, "127.0.0.1") {
			t.Errorf("want one line with %s, got:\n%s", hint, text)
		}
	}
}

func TestOwnHintsAndDebugLog(t *testing.T) {
	var text logBuffer
	config := exporting(newMemFS())
	config.Logger = slog.New(slog.NewTextHandler(&text, &slog.HandlerOptions{Level: slog.LevelDebug}))
	config.Hint = func(r server.Refusal) string { return fmt.Sprint(r.Reason == server.ReadOnlyExport, r.Export) }
	c := start(t, config).mountV2()
	c.create(c.root, "a\x1b[2J")
	invoke(c.caller, extension.WriteBack, &extension.WriteBackArgs{File: c.root, Modified: nqnfs.Time{Nanoseconds: 1e9}, Data: []byte("abc")})
	for _, want := range []string{"hint=true/export", "nfs.2 CREATE", `a\\x1b[2J`, "read-only", "spritely.1 WRITEBACK", "Data:[3]", "invalid argument"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is not in:\n%s", want, &text)
		}
	}
}
