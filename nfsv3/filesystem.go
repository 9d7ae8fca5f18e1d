package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// FSStatResult is the result of FSSTAT. What is available is the part of what is
// free that the caller may take.
type FSStatResult struct {
	Status           Status
	Attr             OptionalAttr // also on failure
	TotalBytes       uint64
	FreeBytes        uint64
	AvailableBytes   uint64
	TotalFiles       uint64
	FreeFiles        uint64
	AvailableFiles   uint64
	InvariantSeconds uint32 // how long these figures will hold
}

// Err returns the status as an error, or nil if it is OK.
func (r *FSStatResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *FSStatResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.Uint64(r.TotalBytes)
		e.Uint64(r.FreeBytes)
		e.Uint64(r.AvailableBytes)
		e.Uint64(r.TotalFiles)
		e.Uint64(r.FreeFiles)
		e.Uint64(r.AvailableFiles)
		e.Uint32(r.InvariantSeconds)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *FSStatResult) DecodeXDR(d *xdr.Decoder) {
	*r = FSStatResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.TotalBytes = d.Uint64()
		r.FreeBytes = d.Uint64()
		r.AvailableBytes = d.Uint64()
		r.TotalFiles = d.Uint64()
		r.FreeFiles = d.Uint64()
		r.AvailableFiles = d.Uint64()
		r.InvariantSeconds = d.Uint32()
	}
}

// Properties is a set of things that a file system can do.
type Properties uint32

// The properties.
const (
	HasLinks    Properties = 0x01
	HasSymlinks Properties = 0x02
	Homogeneous Properties = 0x08 // PATHCONF is the same for every file
	CanSetTime  Properties = 0x10
)

// FSInfoResult is the result of FSINFO. Sizes are in bytes.
type FSInfoResult struct {
	Status         Status
	Attr           OptionalAttr // also on failure
	ReadMax        uint32
	ReadPreferred  uint32
	ReadMultiple   uint32
	WriteMax       uint32
	WritePreferred uint32
	WriteMultiple  uint32
	DirPreferred   uint32
	MaxFileSize    uint64
	TimeDelta      Time // the precision of times
	Properties     Properties
}

// Err returns the status as an error, or nil if it is OK.
func (r *FSInfoResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *FSInfoResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.Uint32(r.ReadMax)
		e.Uint32(r.ReadPreferred)
		e.Uint32(r.ReadMultiple)
		e.Uint32(r.WriteMax)
		e.Uint32(r.WritePreferred)
		e.Uint32(r.WriteMultiple)
		e.Uint32(r.DirPreferred)
		e.Uint64(r.MaxFileSize)
		r.TimeDelta.EncodeXDR(e)
		e.Uint32(uint32(r.Properties))
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *FSInfoResult) DecodeXDR(d *xdr.Decoder) {
	*r = FSInfoResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.ReadMax = d.Uint32()
		r.ReadPreferred = d.Uint32()
		r.ReadMultiple = d.Uint32()
		r.WriteMax = d.Uint32()
		r.WritePreferred = d.Uint32()
		r.WriteMultiple = d.Uint32()
		r.DirPreferred = d.Uint32()
		r.MaxFileSize = d.Uint64()
		r.TimeDelta.DecodeXDR(d)
		r.Properties = Properties(d.Uint32())
	}
}

// PathConfResult is the result of PATHCONF.
type PathConfResult struct {
	Status          Status
	Attr            OptionalAttr // also on failure
	LinkMax         uint32
	NameMax         uint32
	NoTrunc         bool // a longer name is refused, not cut short
	ChownRestricted bool
	CaseInsensitive bool
	CasePreserving  bool
}

// Err returns the status as an error, or nil if it is OK.
func (r *PathConfResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *PathConfResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	r.Attr.EncodeXDR(e)
	if r.Status == OK {
		e.Uint32(r.LinkMax)
		e.Uint32(r.NameMax)
		e.Bool(r.NoTrunc)
		e.Bool(r.ChownRestricted)
		e.Bool(r.CaseInsensitive)
		e.Bool(r.CasePreserving)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *PathConfResult) DecodeXDR(d *xdr.Decoder) {
	*r = PathConfResult{Status: Status(d.Uint32())}
	r.Attr.DecodeXDR(d)
	if r.Status == OK {
		r.LinkMax = d.Uint32()
		r.NameMax = d.Uint32()
		r.NoTrunc = d.Bool()
		r.ChownRestricted = d.Bool()
		r.CaseInsensitive = d.Bool()
		r.CasePreserving = d.Bool()
	}
}
