package main

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/info"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func null(*sunrpc.Request, *xdr.Void, *xdr.Void) error { return nil }

func oddMount(mux *sunrpc.Mux) *sunrpc.Mux {
	mount.V1.Null.Handle(mux, null)
	mount.V1.Export.Handle(mux, func(_ *sunrpc.Request, _ *xdr.Void, result *mount.ExportResult) error {
		result.Exports = []mount.Export{{Path: "/a\x1b\xff"}, {Path: "/b", Groups: []mount.Group{{Name: "h\n"}}}}
		return nil
	})
	return mux
}

func TestInfoWithoutPortmapper(t *testing.T) {
	m := newMachine(t)
	mux := oddMount(new(sunrpc.Mux))
	nfsv2.Null.Handle(mux, null)
	m.foreign(m.nfsPort, mux)
	m.expect(0, `(?s)No portmapper.*/a\\x1b\\xff +\*\n/b +h\\n\n`, "info", "127.0.0.1")

	var got info.Report
	m.must(json.Unmarshal([]byte(m.expect(0, "", "info", "--json", local(m.nfsPort))), &got))
	both, port := []string{"tcp", "udp"}, uint32(m.nfsPort)
	want := info.Report{
		Host: "127.0.0.1",
		Programs: []info.Program{
			{Number: 100003, Name: "nfs", Version: 2, Port: port, Transports: both},
			{Number: 100005, Name: "mount", Version: 1, Port: port, Transports: both},
		},
		Exports: []info.Export{{Path: `/a\x1b\xff`, Hosts: []string{"*"}}, {Path: "/b", Hosts: []string{`h\n`}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestInfoWithMountElsewhere(t *testing.T) {
	m := newMachine(t)
	nfs, mapper := new(sunrpc.Mux), new(sunrpc.Mux)
	nfsv2.Null.Handle(nfs, null)
	m.foreign(m.nfsPort, nfs)
	m.expect(0, "Cannot list the exports: .*no MOUNT", "info", local(m.nfsPort))

	table := new(portmap.Service)
	table.Set(portmap.Mapping{Program: 100003, Version: 2, Protocol: portmap.UDP, Port: uint32(m.nfsPort)})
	table.Set(portmap.Mapping{Program: 100005, Version: 1, Protocol: portmap.UDP, Port: uint32(m.portmapPort)})
	table.Register(mapper)
	m.foreign(m.portmapPort, oddMount(mapper))
	m.expect(0, `\n/b +h`, "info", local(m.nfsPort))
}

func TestInfoGivesUpOnSilence(t *testing.T) {
	m := newMachine(t)
	tcp, udp, err := sunrpc.Listen(local(m.nfsPort))
	m.must(err)
	m.expect(1, "no NFS server answers on port .*no reply in 50ms", "info", local(m.nfsPort), "--timeout", "50ms")
	m.must(tcp.Close())
	m.must(udp.Close())
}
