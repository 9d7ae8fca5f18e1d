// Package portmap finds the port of an RPC program. It has version 2 of the
// portmapper and the commonly used procedures of its successors, rpcbind 3 and 4
// (RFC 1833).
//
// [LookUp], [Dump], [Register] and [Unregister] talk to a portmapper, and
// [Service] is one. [V2], [V3] and [V4] are the procedures themselves. Of
// rpcbind, UADDR2TADDR and TADDR2UADDR are left out, because they carry a host's
// own socket structures, and so is GETSTAT.
package portmap

import (
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Port is where clients look for a portmapper.
const Port = 111

// ProgramNumber is the same for every version.
const ProgramNumber = 100000

// What the codecs pass.
const (
	textLimit = 1024
	dataLimit = 64 << 10
	listLimit = 1 << 16
)

// Version2 is the procedures of the portmapper.
type Version2 struct {
	Program *sunrpc.Program

	Null    sunrpc.Proc[xdr.Void, xdr.Void]
	Set     sunrpc.Proc[Mapping, BoolResult]
	Unset   sunrpc.Proc[Mapping, BoolResult]
	GetPort sunrpc.Proc[Mapping, PortResult]
	Dump    sunrpc.Proc[xdr.Void, DumpResult]
	CallIt  sunrpc.Proc[CallArgs, CallResult] // not answered if it fails
}

// Version3 is the procedures of rpcbind 3.
type Version3 struct {
	Program *sunrpc.Program

	Null    sunrpc.Proc[xdr.Void, xdr.Void]
	Set     sunrpc.Proc[Binding, BoolResult]
	Unset   sunrpc.Proc[Binding, BoolResult]
	GetAddr sunrpc.Proc[Binding, AddressResult]
	Dump    sunrpc.Proc[xdr.Void, BindingsResult]
	CallIt  sunrpc.Proc[CallArgs, IndirectResult] // not answered if it fails; BCAST in version 4
	GetTime sunrpc.Proc[xdr.Void, TimeResult]
}

// Version4 is the procedures of rpcbind 4.
type Version4 struct {
	Version3

	GetVersAddr sunrpc.Proc[Binding, AddressResult]   // like GetAddr, but no other version will do
	Indirect    sunrpc.Proc[CallArgs, IndirectResult] // like CallIt, but failure is answered
	GetAddrList sunrpc.Proc[Binding, EndpointsResult]
}

// The procedure tables.
var (
	V2 = defineVersion2()
	V3 = defineVersion3(3, "CALLIT")
	V4 = defineVersion4()
)

type row = sunrpc.Procedure

func defineVersion2() Version2 {
	p := &sunrpc.Program{Name: "portmap", Number: ProgramNumber, Version: 2}
	return Version2{
		Program: p,
		Null:    sunrpc.Define[xdr.Void, xdr.Void](p, row{Number: 0, Name: "NULL"}),
		Set:     sunrpc.Define[Mapping, BoolResult](p, row{Number: 1, Name: "SET", Mutates: true}),
		Unset:   sunrpc.Define[Mapping, BoolResult](p, row{Number: 2, Name: "UNSET", Mutates: true}),
		GetPort: sunrpc.Define[Mapping, PortResult](p, row{Number: 3, Name: "GETPORT"}),
		Dump:    sunrpc.Define[xdr.Void, DumpResult](p, row{Number: 4, Name: "DUMP"}),
		CallIt:  sunrpc.Define[CallArgs, CallResult](p, row{Number: 5, Name: "CALLIT"}),
	}
}

func defineVersion3(version uint32, callItName string) Version3 {
	p := &sunrpc.Program{Name: "portmap", Number: ProgramNumber, Version: version}
	return Version3{
		Program: p,
		Null:    sunrpc.Define[xdr.Void, xdr.Void](p, row{Number: 0, Name: "NULL"}),
		Set:     sunrpc.Define[Binding, BoolResult](p, row{Number: 1, Name: "SET", Mutates: true}),
		Unset:   sunrpc.Define[Binding, BoolResult](p, row{Number: 2, Name: "UNSET", Mutates: true}),
		GetAddr: sunrpc.Define[Binding, AddressResult](p, row{Number: 3, Name: "GETADDR"}),
		Dump:    sunrpc.Define[xdr.Void, BindingsResult](p, row{Number: 4, Name: "DUMP"}),
		CallIt:  sunrpc.Define[CallArgs, IndirectResult](p, row{Number: 5, Name: callItName}),
		GetTime: sunrpc.Define[xdr.Void, TimeResult](p, row{Number: 6, Name: "GETTIME"}),
	}
}

func defineVersion4() Version4 {
	base := defineVersion3(4, "BCAST")
	p := base.Program
	return Version4{
		Version3:    base,
		GetVersAddr: sunrpc.Define[Binding, AddressResult](p, row{Number: 9, Name: "GETVERSADDR"}),
		Indirect:    sunrpc.Define[CallArgs, IndirectResult](p, row{Number: 10, Name: "INDIRECT"}),
		GetAddrList: sunrpc.Define[Binding, EndpointsResult](p, row{Number: 11, Name: "GETADDRLIST"}),
	}
}
