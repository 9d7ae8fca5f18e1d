package portmap

import "github.com/spritely-nfs/spritely/xdr"

// Binding is what versions 3 and 4 have in place of a [Mapping] (rpcb).
type Binding struct {
	Program uint32
	Version uint32
	NetID   string // such as "tcp" or "udp6"
	Address string // a universal address; see [ParseAddress]
	Owner   string
}

// EncodeXDR implements [xdr.Marshaler].
func (b *Binding) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(b.Program)
	e.Uint32(b.Version)
	e.String(b.NetID, textLimit)
	e.String(b.Address, textLimit)
	e.String(b.Owner, textLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (b *Binding) DecodeXDR(d *xdr.Decoder) {
	b.Program = d.Uint32()
	b.Version = d.Uint32()
	b.NetID = d.String(textLimit)
	b.Address = d.String(textLimit)
	b.Owner = d.String(textLimit)
}

// AddressResult is the result of GETADDR and GETVERSADDR.
type AddressResult struct {
	Address string // empty if the program is not registered
}

// EncodeXDR implements [xdr.Marshaler].
func (r *AddressResult) EncodeXDR(e *xdr.Encoder) { e.String(r.Address, textLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *AddressResult) DecodeXDR(d *xdr.Decoder) { r.Address = d.String(textLimit) }

// BindingsResult is the result of DUMP in versions 3 and 4.
type BindingsResult struct {
	Bindings []Binding
}

// EncodeXDR implements [xdr.Marshaler].
func (r *BindingsResult) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, r.Bindings, listLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *BindingsResult) DecodeXDR(d *xdr.Decoder) {
	r.Bindings = xdr.DecodeList(d, r.Bindings, listLimit)
}

// IndirectResult is the result of CALLIT, BCAST and INDIRECT in versions 3 and 4.
type IndirectResult struct {
	Address string
	Result  []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (r *IndirectResult) EncodeXDR(e *xdr.Encoder) {
	e.String(r.Address, textLimit)
	e.Opaque(r.Result, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *IndirectResult) DecodeXDR(d *xdr.Decoder) {
	r.Address = d.String(textLimit)
	r.Result = d.Opaque(dataLimit)
}

// TimeResult is the result of GETTIME.
type TimeResult struct {
	Seconds uint32 // since the start of 1970, UTC
}

// EncodeXDR implements [xdr.Marshaler].
func (r *TimeResult) EncodeXDR(e *xdr.Encoder) { e.Uint32(r.Seconds) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *TimeResult) DecodeXDR(d *xdr.Decoder) { r.Seconds = d.Uint32() }

// Endpoint is one way to reach a program (rpcb_entry).
type Endpoint struct {
	Address   string
	NetID     string
	Semantics uint32 // 1 for datagrams, 3 for a stream with orderly release
	Family    string // "inet" or "inet6"
	Protocol  string // "tcp" or "udp"
}

// EncodeXDR implements [xdr.Marshaler].
func (p *Endpoint) EncodeXDR(e *xdr.Encoder) {
	e.String(p.Address, textLimit)
	e.String(p.NetID, textLimit)
	e.Uint32(p.Semantics)
	e.String(p.Family, textLimit)
	e.String(p.Protocol, textLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (p *Endpoint) DecodeXDR(d *xdr.Decoder) {
	p.Address = d.String(textLimit)
	p.NetID = d.String(textLimit)
	p.Semantics = d.Uint32()
	p.Family = d.String(textLimit)
	p.Protocol = d.String(textLimit)
}

// EndpointsResult is the result of GETADDRLIST.
type EndpointsResult struct {
	Endpoints []Endpoint
}

// EncodeXDR implements [xdr.Marshaler].
func (r *EndpointsResult) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, r.Endpoints, listLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *EndpointsResult) DecodeXDR(d *xdr.Decoder) {
	r.Endpoints = xdr.DecodeList(d, r.Endpoints, listLimit)
}
