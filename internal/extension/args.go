package extension

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// MaxData is the most bytes in one WRITEBACK.
const MaxData = 1 << 20

// WriteBackArgs is the arguments of WRITEBACK.
type WriteBackArgs struct {
	File nfsv2.Handle

	// Session says that the file is held by an SNFS open, and then Sequence is the
	// call's number. Otherwise it is held by a lease, and the xid is.
	Session  bool
	Sequence uint32

	// Revision and Size are those of the file that the data were written on. The
	// caller's own write-backs since then do not count as changes.
	Revision, Size uint64

	Modified nqnfs.Time // when the data were written, on the server's clock
	Offset   uint64
	Data     []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *WriteBackArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Bool(a.Session)
	e.Uint32(a.Sequence)
	e.Uint64(a.Revision)
	e.Uint64(a.Size)
	a.Modified.EncodeXDR(e)
	e.Uint64(a.Offset)
	e.Opaque(a.Data, MaxData)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *WriteBackArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Session = d.Bool()
	a.Sequence = d.Uint32()
	a.Revision = d.Uint64()
	a.Size = d.Uint64()
	a.Modified.DecodeXDR(d)
	a.Offset = d.Uint64()
	a.Data = d.Opaque(MaxData)
}

// ExplainArgs is the arguments of EXPLAIN.
type ExplainArgs struct {
	File nfsv2.Handle // any in the export
	XID  uint32       // of the call that failed
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ExplainArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(a.XID)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ExplainArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.XID = d.Uint32()
}
