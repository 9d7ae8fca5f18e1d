package nqnfs

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// FileArgs is the arguments of GETATTR, READLINK, STATFS and VACATED.
type FileArgs struct {
	Lease LeaseRequest
	File  Handle
}

// EncodeXDR implements [xdr.Marshaler].
func (a *FileArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *FileArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
}

// SetAttrArgs is the arguments of SETATTR.
type SetAttrArgs struct {
	Lease LeaseRequest
	File  Handle
	Attr  NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SetAttrArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SetAttrArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
}

// LookupArgs is the arguments of LOOKUP.
type LookupArgs struct {
	Lease    LeaseRequest // for the directory
	Duration uint32       // if not 0, asks for a read lease on the file found
	Where    nfsv2.DirOpArgs
}

// EncodeXDR implements [xdr.Marshaler].
func (a *LookupArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	e.Uint32(a.Duration)
	a.Where.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *LookupArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Duration = d.Uint32()
	a.Where.DecodeXDR(d)
}

// ReadArgs is the arguments of READ.
type ReadArgs struct {
	Lease  LeaseRequest
	File   Handle
	Offset uint64
	Count  uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Count = d.Uint32()
}

// WriteArgs is the arguments of WRITE.
type WriteArgs struct {
	Lease  LeaseRequest
	File   Handle
	Offset uint64
	Append bool // ignore Offset and write at the end
	Data   []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *WriteArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Bool(a.Append)
	e.Opaque(a.Data, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *WriteArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Append = d.Uint32() != 0
	a.Data = d.Opaque(dataLimit)
}

// CreateArgs is the arguments of CREATE and MKDIR.
type CreateArgs struct {
	Lease LeaseRequest
	Where nfsv2.DirOpArgs
	Attr  NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CreateArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.Where.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CreateArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Where.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
}

// RemoveArgs is the arguments of REMOVE and RMDIR.
type RemoveArgs struct {
	Lease LeaseRequest
	Where nfsv2.DirOpArgs
}

// EncodeXDR implements [xdr.Marshaler].
func (a *RemoveArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.Where.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *RemoveArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Where.DecodeXDR(d)
}

// RenameArgs is the arguments of RENAME.
type RenameArgs struct {
	Lease LeaseRequest
	From  nfsv2.DirOpArgs
	To    nfsv2.DirOpArgs
}

// EncodeXDR implements [xdr.Marshaler].
func (a *RenameArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.From.EncodeXDR(e)
	a.To.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *RenameArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.From.DecodeXDR(d)
	a.To.DecodeXDR(d)
}

// LinkArgs is the arguments of LINK.
type LinkArgs struct {
	Lease LeaseRequest
	From  Handle          // the existing file
	To    nfsv2.DirOpArgs // its new name
}

// EncodeXDR implements [xdr.Marshaler].
func (a *LinkArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.From.EncodeXDR(e)
	a.To.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *LinkArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.From.DecodeXDR(d)
	a.To.DecodeXDR(d)
}

// SymlinkArgs is the arguments of SYMLINK.
type SymlinkArgs struct {
	Lease  LeaseRequest
	Where  nfsv2.DirOpArgs
	Target string
	Attr   NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SymlinkArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.Where.EncodeXDR(e)
	e.String(a.Target, textLimit)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SymlinkArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Where.DecodeXDR(d)
	a.Target = d.String(textLimit)
	a.Attr.DecodeXDR(d)
}

// ReadDirArgs is the arguments of READDIR.
type ReadDirArgs struct {
	Lease  LeaseRequest
	Dir    Handle
	Cookie uint32 // 0, or that of the entry to continue after
	Count  uint32 // the most bytes that the result may take
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadDirArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.Dir.EncodeXDR(e)
	e.Uint32(a.Cookie)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadDirArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Dir.DecodeXDR(d)
	a.Cookie = d.Uint32()
	a.Count = d.Uint32()
}

// ReadDirLookArgs is the arguments of READDIRLOOK.
type ReadDirLookArgs struct {
	Lease    LeaseRequest // for the directory
	Dir      Handle
	Cookie   uint32
	Count    uint32
	Duration uint32 // if not 0, asks for a read lease on each entry
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadDirLookArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.Dir.EncodeXDR(e)
	e.Uint32(a.Cookie)
	e.Uint32(a.Count)
	e.Uint32(a.Duration)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadDirLookArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.Dir.DecodeXDR(d)
	a.Cookie = d.Uint32()
	a.Count = d.Uint32()
	a.Duration = d.Uint32()
}

// GetLeaseArgs is the arguments of GETLEASE.
type GetLeaseArgs struct {
	Lease    LeaseRequest // normally none
	File     Handle
	Type     LeaseType
	Duration uint32 // in seconds
}

// EncodeXDR implements [xdr.Marshaler].
func (a *GetLeaseArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
	e.Uint32(uint32(a.Type))
	e.Uint32(a.Duration)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *GetLeaseArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
	a.Type = LeaseType(d.Uint32())
	a.Duration = d.Uint32()
}

// AccessArgs is the arguments of ACCESS.
type AccessArgs struct {
	Lease   LeaseRequest
	File    Handle
	Read    bool
	Write   bool
	Execute bool
}

// EncodeXDR implements [xdr.Marshaler].
func (a *AccessArgs) EncodeXDR(e *xdr.Encoder) {
	a.Lease.EncodeXDR(e)
	a.File.EncodeXDR(e)
	e.Bool(a.Read)
	e.Bool(a.Write)
	e.Bool(a.Execute)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *AccessArgs) DecodeXDR(d *xdr.Decoder) {
	a.Lease.DecodeXDR(d)
	a.File.DecodeXDR(d)
	a.Read = d.Uint32() == 1
	a.Write = d.Uint32() == 1
	a.Execute = d.Uint32() == 1
}
