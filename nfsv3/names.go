package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// DirOpArgs is a name in a directory: the arguments of LOOKUP, REMOVE and RMDIR.
type DirOpArgs struct {
	Dir  Handle
	Name string
}

// EncodeXDR implements [xdr.Marshaler].
func (a *DirOpArgs) EncodeXDR(e *xdr.Encoder) {
	a.Dir.EncodeXDR(e)
	e.String(a.Name, textLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *DirOpArgs) DecodeXDR(d *xdr.Decoder) {
	a.Dir.DecodeXDR(d)
	a.Name = d.String(textLimit)
}

// LookupResult is the result of LOOKUP.
type LookupResult struct {
	Status  Status
	File    Handle
	Attr    OptionalAttr
	DirAttr OptionalAttr // also on failure
}

// Err returns the status as an error, or nil if it is OK.
func (r *LookupResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *LookupResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		r.File.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
	r.DirAttr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *LookupResult) DecodeXDR(d *xdr.Decoder) {
	*r = LookupResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.File.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
	r.DirAttr.DecodeXDR(d)
}

// RenameArgs is the arguments of RENAME.
type RenameArgs struct {
	From DirOpArgs
	To   DirOpArgs
}

// EncodeXDR implements [xdr.Marshaler].
func (a *RenameArgs) EncodeXDR(e *xdr.Encoder) {
	a.From.EncodeXDR(e)
	a.To.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *RenameArgs) DecodeXDR(d *xdr.Decoder) {
	a.From.DecodeXDR(d)
	a.To.DecodeXDR(d)
}

// RenameResult is the result of RENAME.
type RenameResult struct {
	Status  Status
	FromWCC WCC // also on failure
	ToWCC   WCC // also on failure
}

// Err returns the status as an error, or nil if it is OK.
func (r *RenameResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *RenameResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.FromWCC.EncodeXDR(e)
	r.ToWCC.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *RenameResult) DecodeXDR(d *xdr.Decoder) {
	*r = RenameResult{Status: Status(d.Uint32())}
	r.FromWCC.DecodeXDR(d)
	r.ToWCC.DecodeXDR(d)
}

// LinkArgs is the arguments of LINK.
type LinkArgs struct {
	From Handle    // the existing file
	To   DirOpArgs // its new name
}

// EncodeXDR implements [xdr.Marshaler].
func (a *LinkArgs) EncodeXDR(e *xdr.Encoder) {
	a.From.EncodeXDR(e)
	a.To.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *LinkArgs) DecodeXDR(d *xdr.Decoder) {
	a.From.DecodeXDR(d)
	a.To.DecodeXDR(d)
}

// LinkResult is the result of LINK.
type LinkResult struct {
	Status Status
	Attr   OptionalAttr // also on failure
	DirWCC WCC          // also on failure
}

// Err returns the status as an error, or nil if it is OK.
func (r *LinkResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *LinkResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	r.DirWCC.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *LinkResult) DecodeXDR(d *xdr.Decoder) {
	*r = LinkResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	r.DirWCC.DecodeXDR(d)
}
