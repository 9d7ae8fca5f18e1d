package nfsv2

import (
	"encoding/hex"
	"math"
	"strconv"

	"github.com/spritely-nfs/spritely/xdr"
)

// Handle names a file. Only the server that made it knows what is inside.
type Handle [HandleSize]byte

// String returns the handle in hexadecimal.
func (h Handle) String() string { return hex.EncodeToString(h[:]) }

// EncodeXDR implements [xdr.Marshaler].
func (h *Handle) EncodeXDR(e *xdr.Encoder) { e.FixedOpaque(h[:]) }

// DecodeXDR implements [xdr.Unmarshaler].
func (h *Handle) DecodeXDR(d *xdr.Decoder) { d.FixedOpaque(h[:]) }

// FileType is the kind of a file. The codec passes any value.
type FileType uint32

// The file types. Those after TypeSymlink are in Sun's definition but not in the RFC.
const (
	TypeNone FileType = iota
	TypeRegular
	TypeDir
	TypeBlock
	TypeChar
	TypeSymlink
	TypeSocket
	TypeBad
	TypeFIFO
)

// String returns the protocol's name, such as "REG", or else the number.
func (t FileType) String() string {
	names := [...]string{"NON", "REG", "DIR", "BLK", "CHR", "LNK", "SOCK", "BAD", "FIFO"}
	if t <= TypeFIFO {
		return names[t]
	}
	return strconv.FormatUint(uint64(t), 10)
}

// The type bits of a mode word. The low twelve bits are Unix permissions.
const (
	ModeType    = 0o170000 // the mask
	ModeFIFO    = 0o010000
	ModeChar    = 0o020000
	ModeDir     = 0o040000
	ModeBlock   = 0o060000
	ModeRegular = 0o100000
	ModeSymlink = 0o120000
	ModeSocket  = 0o140000
)

// Unset in a field of [NewAttr], or in the Seconds of one of its times, leaves it alone.
const Unset = math.MaxUint32

// ServerTime in the Microseconds of a time in [NewAttr] asks for the server's
// present time. It is a custom that the RFC does not mention.
const ServerTime = 1_000_000

// Time counts from the start of 1970, UTC.
type Time struct {
	Seconds      uint32
	Microseconds uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (t *Time) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(t.Seconds)
	e.Uint32(t.Microseconds)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (t *Time) DecodeXDR(d *xdr.Decoder) {
	t.Seconds = d.Uint32()
	t.Microseconds = d.Uint32()
}

// Attr is a file's attributes (fattr).
type Attr struct {
	Type      FileType
	Mode      uint32 // type bits and permissions
	NLink     uint32
	UID       uint32
	GID       uint32
	Size      uint32
	BlockSize uint32
	RDev      uint32 // the device that a special file stands for
	Blocks    uint32
	FSID      uint32
	FileID    uint32
	ATime     Time
	MTime     Time
	CTime     Time
}

// EncodeXDR implements [xdr.Marshaler].
func (a *Attr) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(a.Type))
	e.Uint32(a.Mode)
	e.Uint32(a.NLink)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.Uint32(a.Size)
	e.Uint32(a.BlockSize)
	e.Uint32(a.RDev)
	e.Uint32(a.Blocks)
	e.Uint32(a.FSID)
	e.Uint32(a.FileID)
	a.ATime.EncodeXDR(e)
	a.MTime.EncodeXDR(e)
	a.CTime.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *Attr) DecodeXDR(d *xdr.Decoder) {
	a.Type = FileType(d.Uint32())
	a.Mode = d.Uint32()
	a.NLink = d.Uint32()
	a.UID = d.Uint32()
	a.GID = d.Uint32()
	a.Size = d.Uint32()
	a.BlockSize = d.Uint32()
	a.RDev = d.Uint32()
	a.Blocks = d.Uint32()
	a.FSID = d.Uint32()
	a.FileID = d.Uint32()
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
	a.CTime.DecodeXDR(d)
}

// NewAttr is the attributes to set on a file (sattr). Its zero value sets
// everything to zero, the size too, so start from [Unchanged].
type NewAttr struct {
	Mode  uint32
	UID   uint32
	GID   uint32
	Size  uint32
	ATime Time
	MTime Time
}

// EncodeXDR implements [xdr.Marshaler].
func (a *NewAttr) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(a.Mode)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.Uint32(a.Size)
	a.ATime.EncodeXDR(e)
	a.MTime.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *NewAttr) DecodeXDR(d *xdr.Decoder) {
	a.Mode = d.Uint32()
	a.UID = d.Uint32()
	a.GID = d.Uint32()
	a.Size = d.Uint32()
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
}

// Unchanged returns a NewAttr with every field [Unset].
func Unchanged() NewAttr {
	unset := Time{Seconds: Unset, Microseconds: Unset}
	return NewAttr{Mode: Unset, UID: Unset, GID: Unset, Size: Unset, ATime: unset, MTime: unset}
}
