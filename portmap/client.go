package portmap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/spritely-nfs/spritely/sunrpc"
)

var (
	// ErrNotRegistered is returned by [LookUp] for a program that has no port.
	ErrNotRegistered = errors.New("not registered with the portmapper")

	// ErrRefused is returned when a portmapper will not change its table: another
	// server holds the entry, or the caller is not trusted. See [DialLocal].
	ErrRefused = errors.New("the portmapper refused")
)

// Query is what [LookUp] looks for.
type Query struct {
	Program, Version uint32
	Protocol         Protocol
	IPv6             bool // a program may have another port there
}

// LookUp returns the port of a program. If only other versions are registered,
// portmappers give the port of one of those.
func LookUp(ctx context.Context, via sunrpc.Caller, query Query) (uint16, error) {
	if query.IPv6 {
		// GETPORT knows only IPv4, and GETADDR only the transport of via.
		bindings, err := Dump(ctx, via)
		if err != nil {
			return 0, err
		}
		if port := query.search(bindings); port != 0 {
			return port, nil
		}
		return 0, query.notRegistered()
	}
	want := Mapping{Program: query.Program, Version: query.Version, Protocol: query.Protocol}
	result, err := V2.GetPort.Call(ctx, via, &want)
	if err != nil {
		return 0, err
	}
	if result.Port == 0 {
		return 0, query.notRegistered()
	}
	if want.Port = result.Port; !want.valid() {
		return 0, fmt.Errorf("the portmapper gave the impossible port %d/%v", want.Port, want.Protocol)
	}
	return uint16(want.Port), nil
}

func (q Query) netID() string { return network{q.Protocol, q.IPv6}.id() }

func (q Query) notRegistered() error {
	return fmt.Errorf("program %d version %d on %s: %w", q.Program, q.Version, q.netID(), ErrNotRegistered)
}

func (q Query) search(bindings []Binding) (port uint16) {
	for _, b := range bindings {
		m, ok := b.Mapping()
		if ok && b.Program == q.Program && b.NetID == q.netID() && (port == 0 || b.Version == q.Version) {
			port = uint16(m.Port)
		}
	}
	return port
}

// Dump returns all that is registered. The entries of a portmapper that has
// only version 2 come back as IPv4 bindings.
func Dump(ctx context.Context, via sunrpc.Caller) ([]Binding, error) {
	result, err := V3.Dump.Call(ctx, via, nil)
	if err == nil {
		return result.Bindings, nil
	}
	if !lacksRPCBind(err) {
		return nil, err
	}
	old, err := V2.Dump.Call(ctx, via, nil)
	if err != nil {
		return nil, err
	}
	var bindings []Binding
	for _, m := range old.Mappings {
		if m.valid() {
			bindings = append(bindings, m.binding(false))
		}
	}
	return bindings, nil
}

// lacksRPCBind accepts any refusal, as small portmappers do not all say PROG_MISMATCH.
func lacksRPCBind(err error) bool {
	var refusal *sunrpc.AcceptError
	return errors.As(err, &refusal)
}

// Register announces the mappings for IPv4 and, unless the portmapper has only
// version 2, for IPv6. It displaces nobody. If one is refused, it withdraws
// those it had announced.
func Register(ctx context.Context, via sunrpc.Caller, mappings ...Mapping) error {
	for i, m := range mappings {
		if err := register(ctx, via, &m); err != nil {
			return errors.Join(err, Unregister(ctx, via, mappings[:i+1]...))
		}
	}
	return nil
}

func register(ctx context.Context, via sunrpc.Caller, m *Mapping) error {
	if !m.valid() {
		return fmt.Errorf("cannot register program %d: %d/%v is not a TCP or UDP port", m.Program, m.Port, m.Protocol)
	}
	for _, b := range []Binding{m.binding(false), m.binding(true)} {
		result, err := V3.Set.Call(ctx, via, &b)
		old := lacksRPCBind(err)
		if old {
			result, err = V2.Set.Call(ctx, via, m)
		}
		if err := verdict("register", &b, result, err); err != nil || old {
			return err
		}
	}
	return nil
}

// Unregister withdraws the mappings, for IPv4 and IPv6. It leaves alone an entry
// with another port, which is another server's. A portmapper that has only
// version 2 drops TCP and UDP together.
func Unregister(ctx context.Context, via sunrpc.Caller, mappings ...Mapping) error {
	bindings, err := Dump(ctx, via)
	if err != nil {
		return err
	}
	var failures []error
	for _, b := range bindings {
		m, ok := b.Mapping()
		if !ok || !slices.Contains(mappings, m) {
			continue
		}
		result, err := V3.Unset.Call(ctx, via, &b)
		if lacksRPCBind(err) {
			// The result says nothing: the entry may have gone with its twin.
			_, err = V2.Unset.Call(ctx, via, &m)
			failures = append(failures, err)
			continue
		}
		failures = append(failures, verdict("unregister", &b, result, err))
	}
	return errors.Join(failures...)
}

func verdict(action string, b *Binding, result *BoolResult, err error) error {
	if err == nil && result.OK {
		return nil
	}
	if err == nil {
		err = ErrRefused
	}
	return fmt.Errorf("%s program %d version %d on %s: %w", action, b.Program, b.Version, b.NetID, err)
}

// DialLocal connects to this host's portmapper, for [Register] and [Unregister].
// It prefers rpcbind's local socket, where rpcbind knows which user is calling,
// and falls back on loopback, from a reserved port if the process may have one.
func DialLocal(ctx context.Context) (*sunrpc.Client, error) {
	return dialLocal(ctx, []string{"/run/rpcbind.sock", "/var/run/rpcbind.sock"}, fmt.Sprint("127.0.0.1:", Port))
}

func dialLocal(ctx context.Context, sockets []string, loopback string) (*sunrpc.Client, error) {
	for _, path := range sockets {
		dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		}
		if client, err := sunrpc.Dial(ctx, sunrpc.TCP, path, sunrpc.ClientOptions{Dial: dial}); err == nil {
			return client, nil
		}
	}
	return sunrpc.Dial(ctx, sunrpc.TCP, loopback, sunrpc.ClientOptions{ReservedPort: true})
}
