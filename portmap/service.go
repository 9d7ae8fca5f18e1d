package portmap

import (
	"net/netip"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Service is a portmapper of versions 2, 3 and 4. The zero value is ready to
// use, and it is safe for concurrent use.
//
// Asked for a version that is not registered, it gives the port of another, so
// that the client learns the true range from the program itself. It takes SET
// and UNSET from loopback only, for at most 256 entries. It passes no call on:
// CALLIT is answered only for procedure 0 of what was given to [Service.Set].
type Service struct {
	table table
}

// Set adds or replaces an entry of the embedding program, for IPv4 and IPv6.
// No call can change it. A mapping that is not a TCP or UDP port is ignored.
//
// The portmapper can always be looked up, but DUMP lists it only if it is Set.
func (s *Service) Set(m Mapping) {
	if m.valid() {
		s.table.set(wildcardEntry(&m, netip.IPv4Unspecified(), true))
		s.table.set(wildcardEntry(&m, netip.IPv6Unspecified(), true))
	}
}

func wildcardEntry(m *Mapping, host netip.Addr, own bool) entry {
	return entry{
		key:     key{m.Program, m.Version, network{m.Protocol, host.Is6()}},
		address: netip.AddrPortFrom(host, uint16(m.Port)),
		own:     own,
	}
}

// Register makes mux answer all three versions.
func (s *Service) Register(mux *sunrpc.Mux) {
	V2.Null.Handle(mux, null)
	V2.Set.Handle(mux, s.setMapping)
	V2.Unset.Handle(mux, s.unsetMapping)
	V2.GetPort.Handle(mux, s.getPort)
	V2.Dump.Handle(mux, s.dumpMappings)
	V2.CallIt.Handle(mux, s.callIt)
	for _, version := range []Version3{V3, V4.Version3} {
		version.Null.Handle(mux, null)
		version.Set.Handle(mux, s.setBinding)
		version.Unset.Handle(mux, s.unsetBinding)
		version.GetAddr.Handle(mux, s.getAddr)
		version.Dump.Handle(mux, s.dumpBindings)
		version.CallIt.Handle(mux, s.broadcast)
		version.GetTime.Handle(mux, getTime)
	}
	V4.GetVersAddr.Handle(mux, s.getVersAddr)
	V4.Indirect.Handle(mux, s.indirect)
	V4.GetAddrList.Handle(mux, s.getAddrList)
}

func null(*sunrpc.Request, *xdr.Void, *xdr.Void) error { return nil }

func getTime(_ *sunrpc.Request, _ *xdr.Void, result *TimeResult) error {
	result.Seconds = uint32(time.Now().Unix())
	return nil
}

func fromLoopback(req *sunrpc.Request) bool { return req.Remote.Addr().Unmap().IsLoopback() }

// arrival returns the network that a call came over. RFC 1833 has look-ups go
// by that, whatever netid their arguments name.
func arrival(req *sunrpc.Request) network {
	over := network{protocol: TCP, ipv6: req.Remote.Addr().Unmap().Is6()}
	if req.Transport == sunrpc.UDP {
		over.protocol = UDP
	}
	return over
}

// addressFor puts the address that the caller reached us at in place of a wildcard.
func (e entry) addressFor(req *sunrpc.Request) string {
	if e.address.Addr().IsUnspecified() && req.Local.IsValid() {
		return FormatAddress(netip.AddrPortFrom(req.Local.Addr(), e.address.Port()))
	}
	return FormatAddress(e.address)
}

// find is the table's, except that the portmapper always finds itself:
// libtirpc asks for its address before it calls DUMP.
func (s *Service) find(req *sunrpc.Request, want key) (entry, bool) {
	found, ok := s.table.find(want)
	if !ok && want.program == ProgramNumber && want.protocol == arrival(req).protocol {
		want.version = min(max(want.version, V2.Program.Version), V4.Program.Version)
		return entry{key: want, address: req.Local}, req.Local.IsValid()
	}
	return found, ok
}

func (s *Service) setMapping(req *sunrpc.Request, args *Mapping, result *BoolResult) error {
	result.OK = fromLoopback(req) && args.valid() && s.table.set(wildcardEntry(args, netip.IPv4Unspecified(), false))
	return nil
}

func (s *Service) setBinding(req *sunrpc.Request, args *Binding, result *BoolResult) error {
	over, known := networks[args.NetID]
	address, err := ParseAddress(args.Address)
	valid := known && err == nil && address.Port() != 0 && address.Addr().Is6() == over.ipv6
	result.OK = fromLoopback(req) && valid && s.table.set(entry{
		key:     key{args.Program, args.Version, over},
		address: netip.AddrPortFrom(address.Addr().WithZone(""), address.Port()),
	})
	return nil
}

func (s *Service) unsetMapping(req *sunrpc.Request, args *Mapping, result *BoolResult) error {
	result.OK = fromLoopback(req) && s.table.unset(args.Program, args.Version, func(n network) bool { return !n.ipv6 })
	return nil
}

func (s *Service) unsetBinding(req *sunrpc.Request, args *Binding, result *BoolResult) error {
	named := func(n network) bool { return args.NetID == "" || args.NetID == n.id() }
	result.OK = fromLoopback(req) && s.table.unset(args.Program, args.Version, named)
	return nil
}

func (s *Service) getPort(req *sunrpc.Request, args *Mapping, result *PortResult) error {
	if e, ok := s.find(req, key{args.Program, args.Version, network{protocol: args.Protocol}}); ok {
		result.Port = uint32(e.address.Port())
	}
	return nil
}

func (s *Service) getAddr(req *sunrpc.Request, args *Binding, result *AddressResult) error {
	if e, ok := s.find(req, key{args.Program, args.Version, arrival(req)}); ok {
		result.Address = e.addressFor(req)
	}
	return nil
}

func (s *Service) getVersAddr(req *sunrpc.Request, args *Binding, result *AddressResult) error {
	if e, ok := s.find(req, key{args.Program, args.Version, arrival(req)}); ok && e.version == args.Version {
		result.Address = e.addressFor(req)
	}
	return nil
}

func (s *Service) getAddrList(req *sunrpc.Request, args *Binding, result *EndpointsResult) error {
	const datagrams, orderlyStream = 1, 3
	for _, protocol := range []Protocol{TCP, UDP} {
		want := key{args.Program, args.Version, network{protocol, arrival(req).ipv6}}
		e, ok := s.find(req, want)
		if !ok || e.key != want {
			continue
		}
		endpoint := Endpoint{Address: e.addressFor(req), NetID: e.id(), Semantics: datagrams, Family: "inet", Protocol: protocol.String()}
		if protocol == TCP {
			endpoint.Semantics = orderlyStream
		}
		if e.ipv6 {
			endpoint.Family = "inet6"
		}
		result.Endpoints = append(result.Endpoints, endpoint)
	}
	return nil
}

func (s *Service) dumpMappings(_ *sunrpc.Request, _ *xdr.Void, result *DumpResult) error {
	for _, e := range s.table.all() {
		if !e.ipv6 {
			result.Mappings = append(result.Mappings, Mapping{e.program, e.version, e.protocol, uint32(e.address.Port())})
		}
	}
	return nil
}

func (s *Service) dumpBindings(_ *sunrpc.Request, _ *xdr.Void, result *BindingsResult) error {
	for _, e := range s.table.all() {
		result.Bindings = append(result.Bindings, Binding{e.program, e.version, e.id(), FormatAddress(e.address), unknownOwner})
	}
	return nil
}

// pinged returns the own entry whose null procedure args names. That procedure
// does nothing, so its empty result can be given without calling it.
func (s *Service) pinged(req *sunrpc.Request, args *CallArgs) (entry, bool) {
	want := key{args.Program, args.Version, network{UDP, arrival(req).ipv6}}
	e, ok := s.table.find(want)
	return e, ok && e.own && e.key == want && args.Procedure == 0
}

func (s *Service) callIt(req *sunrpc.Request, args *CallArgs, result *CallResult) error {
	e, ok := s.pinged(req, args)
	if !ok {
		return sunrpc.ErrNoReply
	}
	result.Port = uint32(e.address.Port())
	return nil
}

func (s *Service) broadcast(req *sunrpc.Request, args *CallArgs, result *IndirectResult) error {
	e, ok := s.pinged(req, args)
	if !ok {
		return sunrpc.ErrNoReply
	}
	result.Address = e.addressFor(req)
	return nil
}

func (s *Service) indirect(req *sunrpc.Request, args *CallArgs, result *IndirectResult) error {
	if s.broadcast(req, args, result) != nil {
		return &sunrpc.AcceptError{Status: sunrpc.ProcedureUnavailable}
	}
	return nil
}
