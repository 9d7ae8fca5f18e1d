package nqnfs

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// ReadDirOverhead is the most bytes that a successful listing with no entries
// takes: the status, a lease, the end of the list and EOF.
const ReadDirOverhead = 32

// LookEntrySize returns the bytes that an entry with that name adds to a
// [ReadDirLookResult]. For a [ReadDirResult], use [nfsv2.EntrySize].
func LookEntrySize(name string) int { return 16 + nfsv2.HandleSize + attrSize + nfsv2.EntrySize(name) }

// ReadDirResult is the result of READDIR.
type ReadDirResult struct {
	Status  Status
	Lease   Lease
	Entries []nfsv2.Entry
	EOF     bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadDirResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadDirResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		xdr.EncodeList(e, r.Entries, entryLimit)
		e.Bool(r.EOF)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadDirResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadDirResult{Status: Status(d.Uint32()), Entries: r.Entries[:0]}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Entries = xdr.DecodeList(d, r.Entries, entryLimit)
		r.EOF = d.Bool()
	}
}

// LookEntry is a name in a listing, with what LOOKUP would say of it. The first
// three fields are a read lease, and mean nothing if Duration is 0. Where LOOKUP
// would fail, a Spritely server leaves all but FileID, Name and Cookie zero.
type LookEntry struct {
	Cachable bool
	Duration uint32
	Revision uint64
	File     Handle
	Attr     Attr
	FileID   uint32
	Name     string
	Cookie   uint32 // where to continue after this entry
}

// EncodeXDR implements [xdr.Marshaler].
func (n *LookEntry) EncodeXDR(e *xdr.Encoder) {
	e.Bool(n.Cachable)
	e.Uint32(n.Duration)
	e.Uint64(n.Revision)
	n.File.EncodeXDR(e)
	n.Attr.EncodeXDR(e)
	e.Uint32(n.FileID)
	e.String(n.Name, textLimit)
	e.Uint32(n.Cookie)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (n *LookEntry) DecodeXDR(d *xdr.Decoder) {
	n.Cachable = d.Uint32() != 0
	n.Duration = d.Uint32()
	n.Revision = d.Uint64()
	n.File.DecodeXDR(d)
	n.Attr.DecodeXDR(d)
	n.FileID = d.Uint32()
	n.Name = d.String(textLimit)
	n.Cookie = d.Uint32()
}

// ReadDirLookResult is the result of READDIRLOOK.
type ReadDirLookResult struct {
	Status  Status
	Lease   Lease
	Entries []LookEntry
	EOF     bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReadDirLookResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReadDirLookResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Lease.EncodeXDR(e)
		xdr.EncodeList(e, r.Entries, entryLimit)
		e.Bool(r.EOF)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReadDirLookResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReadDirLookResult{Status: Status(d.Uint32()), Entries: r.Entries[:0]}
	if r.Status == nfsv2.OK {
		r.Lease.DecodeXDR(d)
		r.Entries = xdr.DecodeList(d, r.Entries, entryLimit)
		r.EOF = d.Bool()
	}
}
