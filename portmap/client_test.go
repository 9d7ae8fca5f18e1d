package portmap

import (
	"errors"
	"net"
	"path/filepath"
	"slices"
	"testing"

	"github.com/spritely-nfs/spritely/sunrpc"
)

func TestRegister(t *testing.T) {
	version2Only := func(mux *sunrpc.Mux) {
		s := new(Service)
		V2.Set.Handle(mux, s.setMapping)
		V2.Unset.Handle(mux, s.unsetMapping)
		V2.Dump.Handle(mux, s.dumpMappings)
	}
	tcp, udp := Binding{other, 1, "tcp", "0.0.0.0.3.231", "unknown"}, Binding{other, 1, "udp", "0.0.0.0.3.231", "unknown"}
	tcp6, udp6 := Binding{other, 1, "tcp6", "::.3.231", "unknown"}, Binding{other, 1, "udp6", "::.3.231", "unknown"}
	for name, c := range map[string]struct {
		register func(*sunrpc.Mux)
		want     []Binding
	}{
		"rpcbind":   {new(Service).Register, []Binding{tcp, tcp6, udp, udp6}},
		"version 2": {version2Only, []Binding{tcp, udp}},
	} {
		t.Run(name, func(t *testing.T) {
			client, ctx := dial(t, sunrpc.TCP, serve(t, "127.0.0.1:0", c.register)), t.Context()
			expect := func(step string, err, wantErr error, want []Binding) {
				t.Helper()
				if got := must(Dump(ctx, client)); !errors.Is(err, wantErr) || !slices.Equal(got, want) {
					t.Fatalf("%s: error %v, table %v", step, err, got)
				}
			}
			ours := []Mapping{{other, 1, TCP, 999}, {other, 1, UDP, 999}}
			rivals := []Mapping{{other, 2, TCP, 888}, {other, 1, UDP, 888}}
			expect("register", Register(ctx, client, ours...), nil, c.want)
			expect("register after a restart", Register(ctx, client, ours...), nil, c.want)
			expect("a rival registers", Register(ctx, client, rivals...), ErrRefused, c.want)
			expect("a rival unregisters", Unregister(ctx, client, rivals...), nil, c.want)
			expect("unregister", Unregister(ctx, client, ours...), nil, nil)
		})
	}
}

func TestLookUpByFamily(t *testing.T) {
	client := dial(t, sunrpc.TCP, serve(t, "127.0.0.1:0", new(Service).Register))
	for _, b := range []Binding{{other, 1, "udp", "0.0.0.0.0.4", ""}, {other, 1, "udp6", "::.0.6", ""}, {other, 2, "udp6", "::.0.7", ""}} {
		must(V3.Set.Call(t.Context(), client, &b))
	}
	for query, want := range map[Query]uint16{
		{other, 1, UDP, false}: 4, {other, 1, UDP, true}: 6, {other, 2, UDP, true}: 7, {other, 3, UDP, true}: 6,
		{other, 1, TCP, false}: 0, {other, 1, TCP, true}: 0,
	} {
		if got, err := LookUp(t.Context(), client, query); got != want || errors.Is(err, ErrNotRegistered) != (want == 0) {
			t.Errorf("%v: got %d, %v; want %d", query, got, err, want)
		}
	}
}

func TestDialLocal(t *testing.T) {
	t.Chdir(t.TempDir()) // a socket's path must be short
	socket, missing := "rpcbind.sock", filepath.Join("missing", "rpcbind.sock")
	var local Service
	local.Set(Mapping{nfs, 2, TCP, 1})
	server := &sunrpc.Server{Mux: new(sunrpc.Mux)}
	local.Register(server.Mux)
	go server.ServeTCP(must(net.Listen("unix", socket)))
	defer server.Close()
	loopback := serve(t, "127.0.0.1:0", newService().Register)

	for want, sockets := range map[uint16][]string{1: {missing, socket}, 2049: {missing}} {
		client := must(dialLocal(t.Context(), sockets, loopback))
		if got, err := LookUp(t.Context(), client, Query{Program: nfs, Version: 2, Protocol: TCP}); got != want {
			t.Errorf("with sockets %q: got port %d, %v; want %d", sockets, got, err, want)
		}
		client.Close()
	}
}
