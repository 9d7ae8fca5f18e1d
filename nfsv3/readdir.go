package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// ReadDirOverhead is the encoded size of a successful [ReadDirResult] or
// [ReadDirPlusResult] with the directory's attributes and no entries.
const ReadDirOverhead = 4 + optionalAttrSize + 8 + 4 + 4

const optionalAttrSize = 4 + 84

// EntrySize returns the bytes that an entry with that name adds to a [ReadDirResult].
// It is also what the entry counts towards the DirCount of READDIRPLUS.
func EntrySize(name string) int { return 20 + xdr.OpaqueSize(len(name)) }

// EntryPlusSize returns the bytes that an entry with that name, attributes and a
// handle of that length adds to a [ReadDirPlusResult].
func EntryPlusSize(name string, handleLength int) int {
	return EntrySize(name) + optionalAttrSize + 4 + xdr.OpaqueSize(handleLength)
}

// ReadDirArgs is the arguments of READDIR.
type ReadDirArgs struct {
	Dir      Handle
	Cookie   uint64   // 0, or that of the entry to continue after
	Verifier Verifier // zero, or the one that came with Cookie
	Count    uint32   // the most bytes that the result may take
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadDirArgs) EncodeXDR(e *xdr.Encoder) {
	a.Dir.EncodeXDR(e)
	e.Uint64(a.Cookie)
	a.Verifier.EncodeXDR(e)
	e.Uint32(a.Count)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadDirArgs) DecodeXDR(d *xdr.Decoder) {
	a.Dir.DecodeXDR(d)
	a.Cookie = d.Uint64()
	a.Verifier.DecodeXDR(d)
	a.Count = d.Uint32()
}

// Entry is a name in a directory listing.
type Entry struct {
	FileID uint64
	Name   string
	Cookie uint64 // where to continue after this entry
}

// EncodeXDR implements [xdr.Marshaler].
func (n *Entry) EncodeXDR(e *xdr.Encoder) {
	e.Uint64(n.FileID)
	e.String(n.Name, textLimit)
	e.Uint64(n.Cookie)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (n *Entry) DecodeXDR(d *xdr.Decoder) {
	n.FileID = d.Uint64()
	n.Name = d.String(textLimit)
	n.Cookie = d.Uint64()
}

// ReadDirResult is the result of READDIR.
type ReadDirResult struct {
	Status   Status
	DirAttr  OptionalAttr // also on failure
	Verifier Verifier
	Entries  []Entry
	EOF      bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadDirResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadDirResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.DirAttr.EncodeXDR(e)
	if r.Status == OK {
		r.Verifier.EncodeXDR(e)
		xdr.EncodeList(e, r.Entries, entryLimit)
		e.Bool(r.EOF)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadDirResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadDirResult{Status: Status(d.Uint32()), Entries: r.Entries[:0]}
	r.DirAttr.DecodeXDR(d)
	if r.Status == OK {
		r.Verifier.DecodeXDR(d)
		r.Entries = xdr.DecodeList(d, r.Entries, entryLimit)
		r.EOF = d.Bool()
	}
}

// ReadDirPlusArgs is the arguments of READDIRPLUS.
type ReadDirPlusArgs struct {
	Dir      Handle
	Cookie   uint64   // 0, or that of the entry to continue after
	Verifier Verifier // zero, or the one that came with Cookie
	DirCount uint32   // the most bytes of entries, not counting attributes and handles
	MaxCount uint32   // the most bytes that the result may take
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReadDirPlusArgs) EncodeXDR(e *xdr.Encoder) {
	a.Dir.EncodeXDR(e)
	e.Uint64(a.Cookie)
	a.Verifier.EncodeXDR(e)
	e.Uint32(a.DirCount)
	e.Uint32(a.MaxCount)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReadDirPlusArgs) DecodeXDR(d *xdr.Decoder) {
	a.Dir.DecodeXDR(d)
	a.Cookie = d.Uint64()
	a.Verifier.DecodeXDR(d)
	a.DirCount = d.Uint32()
	a.MaxCount = d.Uint32()
}

// EntryPlus is an [Entry] with what a LOOKUP of it would give.
type EntryPlus struct {
	FileID uint64
	Name   string
	Cookie uint64
	Attr   OptionalAttr
	File   OptionalHandle
}

// EncodeXDR implements [xdr.Marshaler].
func (n *EntryPlus) EncodeXDR(e *xdr.Encoder) {
	e.Uint64(n.FileID)
	e.String(n.Name, textLimit)
	e.Uint64(n.Cookie)
	n.Attr.EncodeXDR(e)
	n.File.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (n *EntryPlus) DecodeXDR(d *xdr.Decoder) {
	n.FileID = d.Uint64()
	n.Name = d.String(textLimit)
	n.Cookie = d.Uint64()
	n.Attr.DecodeXDR(d)
	n.File.DecodeXDR(d)
}

// ReadDirPlusResult is the result of READDIRPLUS.
type ReadDirPlusResult struct {
	Status   Status
	DirAttr  OptionalAttr // also on failure
	Verifier Verifier
	Entries  []EntryPlus
	EOF      bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadDirPlusResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadDirPlusResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.DirAttr.EncodeXDR(e)
	if r.Status == OK {
		r.Verifier.EncodeXDR(e)
		xdr.EncodeList(e, r.Entries, entryLimit)
		e.Bool(r.EOF)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadDirPlusResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadDirPlusResult{Status: Status(d.Uint32()), Entries: r.Entries[:0]}
	r.DirAttr.DecodeXDR(d)
	if r.Status == OK {
		r.Verifier.DecodeXDR(d)
		r.Entries = xdr.DecodeList(d, r.Entries, entryLimit)
		r.EOF = d.Bool()
	}
}
