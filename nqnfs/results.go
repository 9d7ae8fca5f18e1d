package nqnfs

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// StatusResult is the result of REMOVE, RENAME, LINK, SYMLINK, RMDIR and ACCESS.
type StatusResult struct {
	Status Status
	Lease  Lease
}

// Err returns the status as an error, or nil if it is OK.
func (r *StatusResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *StatusResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *StatusResult) DecodeXDR(d *xdr.Decoder) {
	*r = StatusResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
	}
}

// AttrResult is the result of GETATTR.
type AttrResult struct {
	Status Status
	Lease  Lease
	Attr   Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *AttrResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *AttrResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *AttrResult) DecodeXDR(d *xdr.Decoder) {
	*r = AttrResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
}

// WriteResult is the result of SETATTR and WRITE.
type WriteResult struct {
	Status   Status
	Lease    Lease
	Attr     Attr
	Revision uint64 // BSD sends garbage after SETATTR, so prefer Attr.Revision
}

// Err returns the status as an error, or nil if it is OK.
func (r *WriteResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *WriteResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
		e.Uint64(r.Revision)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *WriteResult) DecodeXDR(d *xdr.Decoder) {
	*r = WriteResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
		r.Revision = d.Uint64()
	}
}

// LookupResult is the result of LOOKUP.
type LookupResult struct {
	Status    Status
	Lease     Lease // on the directory
	FileLease Lease // on the file found
	File      Handle
	Attr      Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *LookupResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *LookupResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		r.FileLease.EncodeXDR(e)
		r.File.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *LookupResult) DecodeXDR(d *xdr.Decoder) {
	*r = LookupResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.FileLease.DecodeXDR(d)
		r.File.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
}

// CreateResult is the result of CREATE and MKDIR.
type CreateResult struct {
	Status Status
	Lease  Lease // on the directory
	File   Handle
	Attr   Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *CreateResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *CreateResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		r.File.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *CreateResult) DecodeXDR(d *xdr.Decoder) {
	*r = CreateResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.File.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
}

// ReadLinkResult is the result of READLINK.
type ReadLinkResult struct {
	Status Status
	Lease  Lease
	Target string
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadLinkResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadLinkResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		e.String(r.Target, textLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadLinkResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadLinkResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Target = d.String(textLimit)
	}
}

// ReadResult is the result of READ.
type ReadResult struct {
	Status Status
	Lease  Lease
	Attr   Attr
	Data   []byte
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
		e.Opaque(r.Data, dataLimit)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
		r.Data = d.Opaque(dataLimit)
	}
}

// StatFSResult is the result of STATFS.
type StatFSResult struct {
	Status       Status
	Lease        Lease
	TransferSize uint32 // the best size for READ and WRITE
	BlockSize    uint32
	Blocks       uint32
	Free         uint32
	Available    uint32 // free blocks that an ordinary user may take
	Files        uint32
	FreeFiles    uint32
}

// Err returns the status as an error, or nil if it is OK.
func (r *StatFSResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *StatFSResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		e.Uint32(r.TransferSize)
		e.Uint32(r.BlockSize)
		e.Uint32(r.Blocks)
		e.Uint32(r.Free)
		e.Uint32(r.Available)
		e.Uint32(r.Files)
		e.Uint32(r.FreeFiles)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *StatFSResult) DecodeXDR(d *xdr.Decoder) {
	*r = StatFSResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.TransferSize = d.Uint32()
		r.BlockSize = d.Uint32()
		r.Blocks = d.Uint32()
		r.Free = d.Uint32()
		r.Available = d.Uint32()
		r.Files = d.Uint32()
		r.FreeFiles = d.Uint32()
	}
}

// GetLeaseResult is the result of GETLEASE.
type GetLeaseResult struct {
	Status   Status
	Lease    Lease // answers the piggybacked request, so normally none
	Cachable bool
	Duration uint32 // in seconds
	Revision uint64
	Attr     Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *GetLeaseResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *GetLeaseResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		e.Bool(r.Cachable)
		e.Uint32(r.Duration)
		e.Uint64(r.Revision)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *GetLeaseResult) DecodeXDR(d *xdr.Decoder) {
	*r = GetLeaseResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Cachable = d.Uint32() != 0
		r.Duration = d.Uint32()
		r.Revision = d.Uint64()
		r.Attr.DecodeXDR(d)
	}
}
