package portmap

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const nfs, mountd, other = 100003, 100005, 400000

// newService has NFS 2 on both transports, and MOUNT 1 and 2 on UDP only.
func newService() *Service {
	s := new(Service)
	s.Set(Mapping{nfs, 2, TCP, 2049})
	s.Set(Mapping{nfs, 2, UDP, 2049})
	s.Set(Mapping{mountd, 1, UDP, 635})
	s.Set(Mapping{mountd, 2, UDP, 636})
	return s
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// serve runs the handlers that register adds, and returns their address.
func serve(t *testing.T, address string, register func(*sunrpc.Mux)) string {
	t.Helper()
	server := &sunrpc.Server{Mux: new(sunrpc.Mux)}
	register(server.Mux)
	listener, socket, err := sunrpc.Listen(address)
	if err != nil && address == "[::1]:0" {
		t.Skip("this host has no IPv6 loopback: ", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	go server.ServeTCP(listener)
	go server.ServeUDP(socket)
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

func dial(t *testing.T, transport sunrpc.Transport, address string) *sunrpc.Client {
	t.Helper()
	client := must(sunrpc.Dial(t.Context(), transport, address, sunrpc.ClientOptions{Timeout: 10 * time.Second}))
	t.Cleanup(func() { client.Close() })
	return client
}

func TestGetPort(t *testing.T) {
	address := serve(t, "127.0.0.1:0", newService().Register)
	for _, transport := range []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP} {
		client := dial(t, transport, address)
		for _, want := range []Mapping{
			{nfs, 2, TCP, 2049},
			{mountd, 2, UDP, 636},
			{nfs, 3, UDP, 2049}, // U-Boot must reach the server to learn its versions
			{mountd, 3, UDP, 635},
			{mountd, 1, TCP, 0},
			{nfs, 2, 132, 0},
			{other, 1, UDP, 0},
		} {
			query := Mapping{want.Program, want.Version, want.Protocol, 7}
			if got := must(V2.GetPort.Call(t.Context(), client, &query)).Port; got != want.Port {
				t.Errorf("over %v: got port %d, want %v", transport, got, want)
			}
		}
	}
}

func TestAddressesAreThoseCalled(t *testing.T) {
	for listen, want := range map[string]struct{ host, suffix, family string }{
		"127.0.0.1:0": {"127.0.0.1", "", "inet"},
		"[::1]:0":     {"::1", "6", "inet6"},
	} {
		t.Run(listen, func(t *testing.T) {
			address := serve(t, listen, newService().Register)
			tcp, udp := dial(t, sunrpc.TCP, address), dial(t, sunrpc.UDP, address)
			nfsAddress := want.host + ".8.1"
			for _, c := range []struct {
				call             sunrpc.Proc[Binding, AddressResult]
				via              *sunrpc.Client
				program, version uint32
				want             string
			}{
				{V3.GetAddr, tcp, nfs, 2, nfsAddress},
				{V4.GetAddr, udp, nfs, 3, nfsAddress},
				{V4.GetAddr, udp, mountd, 1, want.host + ".2.123"},
				{V4.GetAddr, tcp, mountd, 1, ""},
				{V4.GetAddr, tcp, ProgramNumber, 2, FormatAddress(netip.MustParseAddrPort(address))},
				{V4.GetVersAddr, udp, nfs, 2, nfsAddress},
				{V4.GetVersAddr, udp, nfs, 3, ""},
			} {
				if got := must(c.call.Call(t.Context(), c.via, &Binding{Program: c.program, Version: c.version})); got.Address != c.want {
					t.Errorf("%v of %d.%d: got %q, want %q", c.call, c.program, c.version, got.Address, c.want)
				}
			}
			got := must(V4.GetAddrList.Call(t.Context(), udp, &Binding{Program: nfs, Version: 2})).Endpoints
			if !slices.Equal(got, []Endpoint{
				{nfsAddress, "tcp" + want.suffix, 3, want.family, "tcp"},
				{nfsAddress, "udp" + want.suffix, 1, want.family, "udp"},
			}) {
				t.Errorf("GETADDRLIST: %v", got)
			}
		})
	}
}

func TestCallIt(t *testing.T) {
	s := newService()
	client := dial(t, sunrpc.UDP, serve(t, "127.0.0.1:0", s.Register))
	ping := &CallArgs{Program: mountd, Version: 2}
	if got := must(V2.CallIt.Call(t.Context(), client, ping)); got.Port != 636 || len(got.Result) != 0 {
		t.Errorf("CALLIT: %v", got)
	}
	if got := must(V4.CallIt.Call(t.Context(), client, ping)); got.Address != "127.0.0.1.2.124" {
		t.Errorf("BCAST: %v", got)
	}
	if err := Register(t.Context(), client, Mapping{other, 1, UDP, 999}); err != nil {
		t.Fatal(err)
	}
	req := &sunrpc.Request{Remote: netip.MustParseAddrPort("127.0.0.1:700"), Transport: sunrpc.UDP}
	for _, args := range []CallArgs{{mountd, 2, 1, nil}, {mountd, 3, 0, nil}, {other, 1, 0, nil}, {other + 1, 1, 0, nil}} {
		if !errors.Is(s.callIt(req, &args, new(CallResult)), sunrpc.ErrNoReply) ||
			!errors.Is(s.broadcast(req, &args, new(IndirectResult)), sunrpc.ErrNoReply) {
			t.Errorf("%v is answered", args)
		}
		var refusal *sunrpc.AcceptError
		if _, err := V4.Indirect.Call(t.Context(), client, &args); !errors.As(err, &refusal) {
			t.Errorf("INDIRECT %v: %v", args, err)
		}
	}
}

func TestOnlyLoopbackChangesTheTable(t *testing.T) {
	for remote, want := range map[string]bool{
		"127.0.0.1:700": true, "[::1]:700": true, "[::ffff:127.0.0.1]:700": true,
		"192.0.2.9:700": false, "[2001:db8::9]:700": false,
	} {
		var s Service
		req := &sunrpc.Request{Remote: netip.MustParseAddrPort(remote)}
		first, second := Mapping{other, 1, UDP, 999}, Mapping{other, 2, UDP, 999}
		binding := second.binding(false)
		var results [4]BoolResult
		err := errors.Join(s.setMapping(req, &first, &results[0]), s.setBinding(req, &binding, &results[1]))
		if added := len(s.table.all()) > 0; added != want {
			t.Errorf("from %s: added %v", remote, added)
		}
		s.table.set(wildcardEntry(&first, netip.IPv4Unspecified(), false))
		s.table.set(wildcardEntry(&second, netip.IPv4Unspecified(), false))
		err = errors.Join(err, s.unsetMapping(req, &first, &results[2]), s.unsetBinding(req, &binding, &results[3]))
		if removed := len(s.table.all()) < 2; removed != want || err != nil || slices.Contains(results[:], BoolResult{!want}) {
			t.Errorf("from %s: removed %v, results %v, error %v", remote, removed, results, err)
		}
	}
}

func TestRefusedChanges(t *testing.T) {
	s := newService()
	client, ctx := dial(t, sunrpc.TCP, serve(t, "127.0.0.1:0", s.Register)), t.Context()
	before := s.table.all()
	for i, result := range []*BoolResult{
		must(V2.Set.Call(ctx, client, &Mapping{nfs, 2, TCP, 999})),
		must(V2.Unset.Call(ctx, client, &Mapping{Program: nfs, Version: 2})),
		must(V3.Set.Call(ctx, client, &Binding{nfs, 2, "udp6", "::.3.3", ""})),
		must(V4.Unset.Call(ctx, client, &Binding{Program: nfs, Version: 2})),
		must(V2.Set.Call(ctx, client, &Mapping{other, 1, TCP, 70000})),
		must(V2.Set.Call(ctx, client, &Mapping{other, 1, 132, 999})),
		must(V3.Set.Call(ctx, client, &Binding{other, 1, "tcp", "::.3.3", ""})),
		must(V3.Set.Call(ctx, client, &Binding{other, 1, "local", "/tmp/socket", ""})),
	} {
		if result.OK {
			t.Errorf("change %d was accepted", i)
		}
	}
	if after := s.table.all(); !slices.Equal(before, after) {
		t.Errorf("the table became %v", after)
	}
}

func TestTableIsBounded(t *testing.T) {
	s := newService()
	client := dial(t, sunrpc.TCP, serve(t, "127.0.0.1:0", s.Register))
	for version := range uint32(257) {
		if ok := must(V2.Set.Call(t.Context(), client, &Mapping{other, version, UDP, 999})).OK; ok != (version < 256) {
			t.Fatalf("entry %d accepted: %v", version, ok)
		}
	}
	own := Mapping{mountd, 1, TCP, 635}
	s.Set(own)
	if got := must(V2.Dump.Call(t.Context(), client, nil)).Mappings; len(got) != 261 || got[260] != own {
		t.Errorf("%d entries, the last %v", len(got), got[len(got)-1])
	}
}
