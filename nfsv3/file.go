package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// AttrResult is the result of GETATTR.
type AttrResult struct {
	Status Status
	Attr   Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *AttrResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *AttrResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *AttrResult) DecodeXDR(d *xdr.Decoder) {
	*r = AttrResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.Attr.DecodeXDR(d)
	}
}

// WCCResult is the result of SETATTR, and for the directory, of REMOVE and RMDIR.
type WCCResult struct {
	Status Status
	WCC    WCC // also on failure
}

// Err returns the status as an error, or nil if it is OK.
func (r *WCCResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *WCCResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.WCC.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *WCCResult) DecodeXDR(d *xdr.Decoder) {
	*r = WCCResult{Status: Status(d.Uint32())}
	r.WCC.DecodeXDR(d)
}

// Rights is a set of things that a caller may do.
type Rights uint32

// The rights.
const (
	AccessRead Rights = 1 << iota
	AccessLookup
	AccessModify
	AccessExtend
	AccessDelete
	AccessExecute
)

// AccessArgs is the arguments of ACCESS.
type AccessArgs struct {
	File   Handle
	Rights Rights
}

// EncodeXDR implements [xdr.Marshaler].
func (a *AccessArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(uint32(a.Rights))
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *AccessArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Rights = Rights(d.Uint32())
}

// AccessResult is the result of ACCESS.
type AccessResult struct {
	Status Status
	Attr   OptionalAttr // also on failure
	Rights Rights       // of those asked about, the ones held
}

// Err returns the status as an error, or nil if it is OK.
func (r *AccessResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *AccessResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.Uint32(uint32(r.Rights))
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *AccessResult) DecodeXDR(d *xdr.Decoder) {
	*r = AccessResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.Rights = Rights(d.Uint32())
	}
}

// ReadLinkResult is the result of READLINK.
type ReadLinkResult struct {
	Status Status
	Attr   OptionalAttr // also on failure
	Target string
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadLinkResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadLinkResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.String(r.Target, textLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadLinkResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadLinkResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.Target = d.String(textLimit)
	}
}

// ReadArgs is the arguments of READ.
type ReadArgs struct {
	File   Handle
	Offset uint64
	Count  uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Count = d.Uint32()
}

// ReadResult is the result of READ.
type ReadResult struct {
	Status Status
	Attr   OptionalAttr // also on failure
	Count  uint32       // should be the length of Data
	EOF    bool
	Data   []byte
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.Uint32(r.Count)
		e.Bool(r.EOF)
		e.Opaque(r.Data, dataLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.Count = d.Uint32()
		r.EOF = d.Bool()
		r.Data = d.Opaque(dataLimit)
	}
}

// Stability says how much of a WRITE is on stable storage by the time of its
// reply. The codec passes any value.
type Stability uint32

// The levels.
const (
	Unstable Stability = iota // perhaps nothing, until a COMMIT
	DataSync                  // the data, and what it takes to find them
	FileSync                  // the data and all attributes
)

// String returns the protocol's name, such as "DATA_SYNC", or else the number.
func (s Stability) String() string { return enumName(uint32(s), "UNSTABLE", "DATA_SYNC", "FILE_SYNC") }

// WriteArgs is the arguments of WRITE.
type WriteArgs struct {
	File   Handle
	Offset uint64
	Count  uint32 // must be set to the length of Data
	Stable Stability
	Data   []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *WriteArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Uint32(a.Count)
	e.Uint32(uint32(a.Stable))
	e.Opaque(a.Data, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *WriteArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Count = d.Uint32()
	a.Stable = Stability(d.Uint32())
	a.Data = d.Opaque(dataLimit)
}

// WriteResult is the result of WRITE.
type WriteResult struct {
	Status    Status
	WCC       WCC // also on failure
	Count     uint32
	Committed Stability
	Verifier  Verifier // changes when uncommitted data may have been lost
}

// Err returns the status as an error, or nil if it is OK.
func (r *WriteResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *WriteResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.WCC.EncodeXDR(e)
	if r.Status == OK {
		e.Uint32(r.Count)
		e.Uint32(uint32(r.Committed))
		r.Verifier.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *WriteResult) DecodeXDR(d *xdr.Decoder) {
	*r = WriteResult{Status: Status(d.Uint32())}
	r.WCC.DecodeXDR(d)
	if r.Status == OK {
		r.Count = d.Uint32()
		r.Committed = Stability(d.Uint32())
		r.Verifier.DecodeXDR(d)
	}
}

// CommitArgs is the arguments of COMMIT.
type CommitArgs struct {
	File   Handle
	Offset uint64
	Count  uint32 // 0 means to the end of the file
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CommitArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CommitArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Count = d.Uint32()
}

// CommitResult is the result of COMMIT.
type CommitResult struct {
	Status   Status
	WCC      WCC      // also on failure
	Verifier Verifier // data written under another must be sent again
}

// Err returns the status as an error, or nil if it is OK.
func (r *CommitResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *CommitResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.WCC.EncodeXDR(e)
	if r.Status == OK {
		r.Verifier.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *CommitResult) DecodeXDR(d *xdr.Decoder) {
	*r = CommitResult{Status: Status(d.Uint32())}
	r.WCC.DecodeXDR(d)
	if r.Status == OK {
		r.Verifier.DecodeXDR(d)
	}
}
