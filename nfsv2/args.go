package nfsv2

import "github.com/spritely-nfs/spritely/xdr"

// SetAttrArgs is the arguments of SETATTR.
type SetAttrArgs struct {
	File Handle
	Attr NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SetAttrArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SetAttrArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
}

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

// ReadArgs is the arguments of READ.
type ReadArgs struct {
	File       Handle
	Offset     uint32
	Count      uint32
	TotalCount uint32 // unused
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(a.Offset)
	e.Uint32(a.Count)
	e.Uint32(a.TotalCount)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Offset = d.Uint32()
	a.Count = d.Uint32()
	a.TotalCount = d.Uint32()
}

// WriteArgs is the arguments of WRITE.
type WriteArgs struct {
	File        Handle
	BeginOffset uint32 // unused
	Offset      uint32
	TotalCount  uint32 // unused
	Data        []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *WriteArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(a.BeginOffset)
	e.Uint32(a.Offset)
	e.Uint32(a.TotalCount)
	e.Opaque(a.Data, dataLimit)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *WriteArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.BeginOffset = d.Uint32()
	a.Offset = d.Uint32()
	a.TotalCount = d.Uint32()
	a.Data = d.Opaque(dataLimit)
}

// CreateArgs is the arguments of CREATE and MKDIR.
type CreateArgs struct {
	Where DirOpArgs
	Attr  NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CreateArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CreateArgs) DecodeXDR(d *xdr.Decoder) {
	a.Where.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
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

// SymlinkArgs is the arguments of SYMLINK.
type SymlinkArgs struct {
	Where  DirOpArgs
	Target string
	Attr   NewAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SymlinkArgs) EncodeXDR(e *xdr.Encoder) {
	a.Where.EncodeXDR(e)
	e.String(a.Target, textLimit)
	a.Attr.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SymlinkArgs) DecodeXDR(d *xdr.Decoder) {
	a.Where.DecodeXDR(d)
	a.Target = d.String(textLimit)
	a.Attr.DecodeXDR(d)
}

// ReadDirArgs is the arguments of READDIR.
type ReadDirArgs struct {
	Dir    Handle
	Cookie uint32 // 0, or that of the entry to continue after
	Count  uint32 // the most bytes that the result may take
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadDirArgs) EncodeXDR(e *xdr.Encoder) {
	a.Dir.EncodeXDR(e)
	e.Uint32(a.Cookie)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadDirArgs) DecodeXDR(d *xdr.Decoder) {
	a.Dir.DecodeXDR(d)
	a.Cookie = d.Uint32()
	a.Count = d.Uint32()
}
