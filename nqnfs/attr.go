package nqnfs

import (
	"math"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// Unset in a field of [NewAttr], or in the Seconds of one of its times, leaves
// it alone. For the size it is UnsetSize, and of the mode only the low 16 bits count.
const (
	Unset     = math.MaxUint32
	UnsetSize = math.MaxUint64
)

const attrSize = 92

// Time counts from the start of 1970, UTC.
type Time struct {
	Seconds     uint32
	Nanoseconds uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (t *Time) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(t.Seconds)
	e.Uint32(t.Nanoseconds)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (t *Time) DecodeXDR(d *xdr.Decoder) {
	t.Seconds = d.Uint32()
	t.Nanoseconds = d.Uint32()
}

// Attr is a file's attributes (fattr). A FIFO is a character device whose RDev
// is [Unset], and a socket has [nfsv2.TypeNone], with its type in the mode.
type Attr struct {
	Type       nfsv2.FileType
	Mode       uint32 // type bits and permissions
	NLink      uint32
	UID        uint32
	GID        uint32
	Size       uint64
	BlockSize  uint32
	RDev       uint32 // major * 256 + minor
	Bytes      uint64 // storage used
	FSID       uint32
	FileID     uint32
	ATime      Time
	MTime      Time
	CTime      Time
	Flags      uint32 // as for chflags(2)
	Generation uint32
	Revision   uint64 // differs whenever the file has changed
}

// EncodeXDR implements [xdr.Marshaler].
func (a *Attr) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(a.Type))
	e.Uint32(a.Mode)
	e.Uint32(a.NLink)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.Uint64(a.Size)
	e.Uint32(a.BlockSize)
	e.Uint32(a.RDev)
	e.Uint64(a.Bytes)
	e.Uint32(a.FSID)
	e.Uint32(a.FileID)
	a.ATime.EncodeXDR(e)
	a.MTime.EncodeXDR(e)
	a.CTime.EncodeXDR(e)
	e.Uint32(a.Flags)
	e.Uint32(a.Generation)
	e.Uint64(a.Revision)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *Attr) DecodeXDR(d *xdr.Decoder) {
	a.Type = nfsv2.FileType(d.Uint32())
	a.Mode = d.Uint32()
	a.NLink = d.Uint32()
	a.UID = d.Uint32()
	a.GID = d.Uint32()
	a.Size = d.Uint64()
	a.BlockSize = d.Uint32()
	a.RDev = d.Uint32()
	a.Bytes = d.Uint64()
	a.FSID = d.Uint32()
	a.FileID = d.Uint32()
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
	a.CTime.DecodeXDR(d)
	a.Flags = d.Uint32()
	a.Generation = d.Uint32()
	a.Revision = d.Uint64()
}

// NewAttr is the attributes to set on a file (sattr). Its zero value sets
// everything to zero, the size too, so start from [Unchanged].
type NewAttr struct {
	Mode  uint32
	UID   uint32
	GID   uint32
	Size  uint64
	ATime Time
	MTime Time
	Flags uint32
	RDev  uint32 // for CREATE of a device
}

// EncodeXDR implements [xdr.Marshaler].
func (a *NewAttr) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(a.Mode)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.Uint64(a.Size)
	a.ATime.EncodeXDR(e)
	a.MTime.EncodeXDR(e)
	e.Uint32(a.Flags)
	e.Uint32(a.RDev)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *NewAttr) DecodeXDR(d *xdr.Decoder) {
	a.Mode = d.Uint32()
	a.UID = d.Uint32()
	a.GID = d.Uint32()
	a.Size = d.Uint64()
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
	a.Flags = d.Uint32()
	a.RDev = d.Uint32()
}

// Unchanged returns a NewAttr with every field unset.
func Unchanged() NewAttr {
	unset := Time{Seconds: Unset, Nanoseconds: Unset}
	return NewAttr{Mode: Unset, UID: Unset, GID: Unset, Size: UnsetSize, ATime: unset, MTime: unset, Flags: Unset, RDev: Unset}
}
