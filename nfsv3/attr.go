package nfsv3

import (
	"encoding/hex"
	"strconv"

	"github.com/spritely-nfs/spritely/xdr"
)

// Handle names a file, in up to [MaxHandle] bytes. Only the server that made it
// knows what is inside. It is a string so that it can be compared and kept.
type Handle string

// String returns the handle in hexadecimal.
func (h Handle) String() string { return hex.EncodeToString([]byte(h)) }

// EncodeXDR implements [xdr.Marshaler].
func (h *Handle) EncodeXDR(e *xdr.Encoder) { e.String(string(*h), MaxHandle) }

// DecodeXDR implements [xdr.Unmarshaler].
func (h *Handle) DecodeXDR(d *xdr.Decoder) { *h = Handle(d.String(MaxHandle)) }

// OptionalHandle is a handle that a server may leave out (post_op_fh3).
type OptionalHandle struct {
	Present bool
	Handle  Handle
}

// EncodeXDR implements [xdr.Marshaler].
func (h *OptionalHandle) EncodeXDR(e *xdr.Encoder) {
	e.Bool(h.Present)
	if h.Present {
		h.Handle.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (h *OptionalHandle) DecodeXDR(d *xdr.Decoder) {
	*h = OptionalHandle{Present: d.Bool()}
	if h.Present {
		h.Handle.DecodeXDR(d)
	}
}

// Verifier is eight bytes that mean nothing but whether they have changed.
type Verifier [8]byte

// String returns the verifier in hexadecimal.
func (v Verifier) String() string { return hex.EncodeToString(v[:]) }

// EncodeXDR implements [xdr.Marshaler].
func (v *Verifier) EncodeXDR(e *xdr.Encoder) { e.FixedOpaque(v[:]) }

// DecodeXDR implements [xdr.Unmarshaler].
func (v *Verifier) DecodeXDR(d *xdr.Decoder) { d.FixedOpaque(v[:]) }

// FileType is the kind of a file. The codec passes any value.
type FileType uint32

// The file types.
const (
	TypeRegular FileType = iota + 1
	TypeDir
	TypeBlock
	TypeChar
	TypeSymlink
	TypeSocket
	TypeFIFO
)

// String returns the protocol's name, such as "REG", or else the number.
func (t FileType) String() string {
	return enumName(uint32(t), "0", "REG", "DIR", "BLK", "CHR", "LNK", "SOCK", "FIFO")
}

func enumName(value uint32, names ...string) string {
	if uint64(value) < uint64(len(names)) {
		return names[value]
	}
	return strconv.FormatUint(uint64(value), 10)
}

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

// Device is the number of a block or character device (specdata3).
type Device struct {
	Major uint32
	Minor uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (v *Device) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(v.Major)
	e.Uint32(v.Minor)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (v *Device) DecodeXDR(d *xdr.Decoder) {
	v.Major = d.Uint32()
	v.Minor = d.Uint32()
}

// Attr is a file's attributes (fattr3).
type Attr struct {
	Type   FileType
	Mode   uint32 // the twelve Unix permission bits
	NLink  uint32
	UID    uint32
	GID    uint32
	Size   uint64
	Used   uint64 // bytes of storage
	RDev   Device
	FSID   uint64
	FileID uint64
	ATime  Time
	MTime  Time
	CTime  Time
}

// EncodeXDR implements [xdr.Marshaler].
func (a *Attr) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(a.Type))
	e.Uint32(a.Mode)
	e.Uint32(a.NLink)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.Uint64(a.Size)
	e.Uint64(a.Used)
	a.RDev.EncodeXDR(e)
	e.Uint64(a.FSID)
	e.Uint64(a.FileID)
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
	a.Size = d.Uint64()
	a.Used = d.Uint64()
	a.RDev.DecodeXDR(d)
	a.FSID = d.Uint64()
	a.FileID = d.Uint64()
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
	a.CTime.DecodeXDR(d)
}

// OptionalAttr is attributes that a server may leave out (post_op_attr).
type OptionalAttr struct {
	Present bool
	Attr
}

// EncodeXDR implements [xdr.Marshaler].
func (a *OptionalAttr) EncodeXDR(e *xdr.Encoder) {
	e.Bool(a.Present)
	if a.Present {
		a.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *OptionalAttr) DecodeXDR(d *xdr.Decoder) {
	*a = OptionalAttr{Present: d.Bool()}
	if a.Present {
		a.Attr.DecodeXDR(d)
	}
}

// PreOpAttr is what a file was like just before a change, if the server says.
type PreOpAttr struct {
	Present bool
	Size    uint64
	MTime   Time
	CTime   Time
}

// EncodeXDR implements [xdr.Marshaler].
func (a *PreOpAttr) EncodeXDR(e *xdr.Encoder) {
	e.Bool(a.Present)
	if a.Present {
		e.Uint64(a.Size)
		a.MTime.EncodeXDR(e)
		a.CTime.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *PreOpAttr) DecodeXDR(d *xdr.Decoder) {
	*a = PreOpAttr{Present: d.Bool()}
	if a.Present {
		a.Size = d.Uint64()
		a.MTime.DecodeXDR(d)
		a.CTime.DecodeXDR(d)
	}
}

// WCC is weak cache consistency data (wcc_data). A client whose cached
// attributes match Before knows that the only change is its own.
type WCC struct {
	Before PreOpAttr
	After  OptionalAttr
}

// EncodeXDR implements [xdr.Marshaler].
func (w *WCC) EncodeXDR(e *xdr.Encoder) {
	w.Before.EncodeXDR(e)
	w.After.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (w *WCC) DecodeXDR(d *xdr.Decoder) {
	w.Before.DecodeXDR(d)
	w.After.DecodeXDR(d)
}
