package portmap

import (
	"strconv"

	"github.com/spritely-nfs/spritely/xdr"
)

// Protocol is an IP protocol number.
type Protocol uint32

// The protocols that RPC runs over.
const (
	TCP Protocol = 6
	UDP Protocol = 17
)

// String returns "tcp", "udp" or else the number.
func (p Protocol) String() string {
	switch p {
	case TCP:
		return "tcp"
	case UDP:
		return "udp"
	}
	return strconv.FormatUint(uint64(p), 10)
}

// Mapping says on which port a version of a program listens.
type Mapping struct {
	Program  uint32
	Version  uint32
	Protocol Protocol
	Port     uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (m *Mapping) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(m.Program)
	e.Uint32(m.Version)
	e.Uint32(uint32(m.Protocol))
	e.Uint32(m.Port)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (m *Mapping) DecodeXDR(d *xdr.Decoder) {
	m.Program = d.Uint32()
	m.Version = d.Uint32()
	m.Protocol = Protocol(d.Uint32())
	m.Port = d.Uint32()
}

// BoolResult is the result of SET and UNSET.
type BoolResult struct {
	OK bool
}

// EncodeXDR implements [xdr.Marshaler].
func (r *BoolResult) EncodeXDR(e *xdr.Encoder) { e.Bool(r.OK) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *BoolResult) DecodeXDR(d *xdr.Decoder) { r.OK = d.Bool() }

// PortResult is the result of GETPORT.
type PortResult struct {
	Port uint32 // 0 if the program is not registered
}

// EncodeXDR implements [xdr.Marshaler].
func (r *PortResult) EncodeXDR(e *xdr.Encoder) { e.Uint32(r.Port) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *PortResult) DecodeXDR(d *xdr.Decoder) { r.Port = d.Uint32() }

// DumpResult is the result of DUMP in version 2.
type DumpResult struct {
	Mappings []Mapping
}

// EncodeXDR implements [xdr.Marshaler].
func (r *DumpResult) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, r.Mappings, listLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *DumpResult) DecodeXDR(d *xdr.Decoder) { r.Mappings = xdr.DecodeList(d, r.Mappings, listLimit) }

// CallArgs is a call for the portmapper to pass on: the arguments of CALLIT,
// BCAST and INDIRECT.
type CallArgs struct {
	Program   uint32
	Version   uint32
	Procedure uint32
	Args      []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CallArgs) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(a.Program)
	e.Uint32(a.Version)
	e.Uint32(a.Procedure)
	e.Opaque(a.Args, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CallArgs) DecodeXDR(d *xdr.Decoder) {
	a.Program = d.Uint32()
	a.Version = d.Uint32()
	a.Procedure = d.Uint32()
	a.Args = d.Opaque(dataLimit)
}

// CallResult is the result of CALLIT in version 2.
type CallResult struct {
	Port   uint32
	Result []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (r *CallResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(r.Port)
	e.Opaque(r.Result, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *CallResult) DecodeXDR(d *xdr.Decoder) {
	r.Port = d.Uint32()
	r.Result = d.Opaque(dataLimit)
}
