package mount

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// PathArgs is the arguments of MNT, UMNT and PATHCONF.
type PathArgs struct {
	Path string
}

// EncodeXDR implements [xdr.Marshaler].
func (a *PathArgs) EncodeXDR(e *xdr.Encoder) { e.String(a.Path, textLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (a *PathArgs) DecodeXDR(d *xdr.Decoder) { a.Path = d.String(textLimit) }

// MntResult is the result of MNT (fhstatus). Handle is on the wire only when
// the status is OK.
type MntResult struct {
	Status nfsv2.Status
	Handle nfsv2.Handle
}

// Err returns the status as an error, or nil if it is OK.
func (r *MntResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *MntResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Handle.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *MntResult) DecodeXDR(d *xdr.Decoder) {
	*r = MntResult{Status: nfsv2.Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Handle.DecodeXDR(d)
	}
}

// Entry says that a host has mounted a directory.
type Entry struct {
	Host string
	Path string
}

// EncodeXDR implements [xdr.Marshaler].
func (n *Entry) EncodeXDR(e *xdr.Encoder) {
	e.String(n.Host, textLimit)
	e.String(n.Path, textLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (n *Entry) DecodeXDR(d *xdr.Decoder) {
	n.Host = d.String(textLimit)
	n.Path = d.String(textLimit)
}

// DumpResult is the result of DUMP.
type DumpResult struct {
	Entries []Entry
}

// EncodeXDR implements [xdr.Marshaler].
func (r *DumpResult) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, r.Entries, listLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *DumpResult) DecodeXDR(d *xdr.Decoder) { r.Entries = xdr.DecodeList(d, r.Entries, listLimit) }

// Group is a host, network or netgroup that may mount an export.
type Group struct {
	Name string
}

// EncodeXDR implements [xdr.Marshaler].
func (g *Group) EncodeXDR(e *xdr.Encoder) { e.String(g.Name, textLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (g *Group) DecodeXDR(d *xdr.Decoder) { g.Name = d.String(textLimit) }

// Export is a directory on offer.
type Export struct {
	Path   string
	Groups []Group // none means everyone
}

// EncodeXDR implements [xdr.Marshaler].
func (x *Export) EncodeXDR(e *xdr.Encoder) {
	e.String(x.Path, textLimit)
	xdr.EncodeList(e, x.Groups, listLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (x *Export) DecodeXDR(d *xdr.Decoder) {
	x.Path = d.String(textLimit)
	x.Groups = xdr.DecodeList(d, x.Groups, listLimit)
}

// ExportResult is the result of EXPORT and EXPORTALL.
type ExportResult struct {
	Exports []Export
}

// EncodeXDR implements [xdr.Marshaler].
func (r *ExportResult) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, r.Exports, listLimit) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ExportResult) DecodeXDR(d *xdr.Decoder) { r.Exports = xdr.DecodeList(d, r.Exports, listLimit) }
