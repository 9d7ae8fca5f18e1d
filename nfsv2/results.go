package nfsv2

import "github.com/spritely-nfs/spritely/xdr"

// StatusResult is the result of REMOVE, RENAME, LINK, SYMLINK and RMDIR.
type StatusResult struct {
	Status Status
}

// Err returns the status as an error, or nil if it is OK.
func (r *StatusResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *StatusResult) EncodeXDR(e *xdr.Encoder) { e.Uint32(uint32(r.Status)) }

// DecodeXDR implements [xdr.Unmarshaler].
func (r *StatusResult) DecodeXDR(d *xdr.Decoder) { *r = StatusResult{Status: Status(d.Uint32())} }

// AttrResult is the result of GETATTR, SETATTR and WRITE.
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

// DirOpResult is the result of LOOKUP, CREATE and MKDIR.
type DirOpResult struct {
	Status Status
	File   Handle
	Attr   Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *DirOpResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *DirOpResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		r.File.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *DirOpResult) DecodeXDR(d *xdr.Decoder) {
	*r = DirOpResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.File.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
}

// ReadLinkResult is the result of READLINK.
type ReadLinkResult struct {
	Status Status
	Target string
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadLinkResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadLinkResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		e.String(r.Target, textLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadLinkResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadLinkResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.Target = d.String(textLimit)
	}
}

// ReadResult is the result of READ.
type ReadResult struct {
	Status Status
	Attr   Attr
	Data   []byte
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		r.Attr.EncodeXDR(e)
		e.Opaque(r.Data, dataLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.Attr.DecodeXDR(d)
		r.Data = d.Opaque(dataLimit)
	}
}

// Entry is a name in a directory listing.
type Entry struct {
	FileID uint32
	Name   string
	Cookie uint32 // where to continue after this entry
}

// EncodeXDR implements [xdr.Marshaler].
func (n *Entry) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(n.FileID)
	e.String(n.Name, textLimit)
	e.Uint32(n.Cookie)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (n *Entry) DecodeXDR(d *xdr.Decoder) {
	n.FileID = d.Uint32()
	n.Name = d.String(textLimit)
	n.Cookie = d.Uint32()
}

// ReadDirOverhead is the encoded size of a successful [ReadDirResult] with no
// entries: the status, the end of the list and EOF.
const ReadDirOverhead = 12

// EntrySize returns the bytes that an entry with that name adds to a [ReadDirResult].
func EntrySize(name string) int { return 12 + xdr.OpaqueSize(len(name)) }

// ReadDirResult is the result of READDIR.
type ReadDirResult struct {
	Status  Status
	Entries []Entry
	EOF     bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadDirResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadDirResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		xdr.EncodeList(e, r.Entries, entryLimit)
		e.Bool(r.EOF)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadDirResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadDirResult{Status: Status(d.Uint32()), Entries: r.Entries[:0]}
	if r.Status == OK {
		r.Entries = xdr.DecodeList(d, r.Entries, entryLimit)
		r.EOF = d.Bool()
	}
}

// StatFSResult is the result of STATFS.
type StatFSResult struct {
	Status       Status
	TransferSize uint32 // the best size for READ and WRITE
	BlockSize    uint32
	Blocks       uint32
	Free         uint32
	Available    uint32 // free blocks that an ordinary user may take
}

// Err returns the status as an error, or nil if it is OK.
func (r *StatFSResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *StatFSResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == OK {
		e.Uint32(r.TransferSize)
		e.Uint32(r.BlockSize)
		e.Uint32(r.Blocks)
		e.Uint32(r.Free)
		e.Uint32(r.Available)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *StatFSResult) DecodeXDR(d *xdr.Decoder) {
	*r = StatFSResult{Status: Status(d.Uint32())}
	if r.Status == OK {
		r.TransferSize = d.Uint32()
		r.BlockSize = d.Uint32()
		r.Blocks = d.Uint32()
		r.Free = d.Uint32()
		r.Available = d.Uint32()
	}
}
