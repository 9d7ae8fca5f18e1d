package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// CreateMode says what a CREATE does if the name is taken.
type CreateMode uint32

// The modes.
const (
	Unchecked CreateMode = iota // succeed
	Guarded                     // fail
	Exclusive                   // fail, unless a CREATE with the same verifier made the file
)

// String returns the protocol's name, such as "GUARDED", or else the number.
func (c CreateMode) String() string { return enumName(uint32(c), "UNCHECKED", "GUARDED", "EXCLUSIVE") }

// CreateArgs is the arguments of CREATE.
type CreateArgs struct {
	Where    DirOpArgs
	How      CreateMode
	Attr     NewAttr  // with Unchecked and Guarded
	Verifier Verifier // with Exclusive
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CreateArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	e.Uint32(uint32(a.How))
	switch a.How {
	case Unchecked, Guarded:
		a.Attr.EncodeXDR(e)
	case Exclusive:
		a.Verifier.EncodeXDR(e)
	default:
		e.Fail(xdr.ErrBadValue)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CreateArgs) DecodeXDR(d *xdr.Decoder) {
	*a = CreateArgs{}
	a.Where.DecodeXDR(d)
	switch a.How = CreateMode(d.Uint32()); a.How {
	case Unchecked, Guarded:
		a.Attr.DecodeXDR(d)
	case Exclusive:
		a.Verifier.DecodeXDR(d)
	default:
		d.Fail(xdr.ErrBadValue)
	}
}

// MkdirArgs is the arguments of MKDIR.
type MkdirArgs struct {
	Where DirOpArgs
	Attr  NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *MkdirArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *MkdirArgs) DecodeXDR(d *xdr.Decoder) {
	a.Where.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
}

// SymlinkArgs is the arguments of SYMLINK.
type SymlinkArgs struct {
	Where  DirOpArgs
	Attr   NewAttr
	Target string
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SymlinkArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
	e.String(a.Target, textLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SymlinkArgs) DecodeXDR(d *xdr.Decoder) {
	a.Where.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
	a.Target = d.String(textLimit)
}

// MknodArgs is the arguments of MKNOD.
type MknodArgs struct {
	Where  DirOpArgs
	Type   FileType
	Attr   NewAttr // with a device, a socket or a FIFO
	Device Device  // with a device
}

// EncodeXDR implements [xdr.Marshaler].
func (a *MknodArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	e.Uint32(uint32(a.Type))
	switch a.Type {
	case TypeBlock, TypeChar:
		a.Attr.EncodeXDR(e)
		a.Device.EncodeXDR(e)
	case TypeSocket, TypeFIFO:
		a.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *MknodArgs) DecodeXDR(d *xdr.Decoder) {
	*a = MknodArgs{}
	a.Where.DecodeXDR(d)
	switch a.Type = FileType(d.Uint32()); a.Type {
	case TypeBlock, TypeChar:
		a.Attr.DecodeXDR(d)
		a.Device.DecodeXDR(d)
	case TypeSocket, TypeFIFO:
		a.Attr.DecodeXDR(d)
	}
}

// CreateResult is the result of CREATE, MKDIR, SYMLINK and MKNOD.
type CreateResult struct {
	Status Status
	File   OptionalHandle
	Attr   OptionalAttr
	DirWCC WCC // also on failure
}

// Err returns the status as an error, or nil if it is OK.
func (r *CreateResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *CreateResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		r.File.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
	r.DirWCC.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *CreateResult) DecodeXDR(d *xdr.Decoder) {
	*r = CreateResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.File.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
	r.DirWCC.DecodeXDR(d)
}
