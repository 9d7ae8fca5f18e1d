package mount

import "github.com/spritely-nfs/spritely/xdr"

// PathConfResult is the result of PATHCONF (ppathcnf): the limits of pathconf(3).
// Every field takes a word on the wire, but C peers keep only 16 bits of those
// after LinkMax, and 8 of VDisable.
type PathConfResult struct {
	LinkMax  int32
	MaxCanon int32
	MaxInput int32
	NameMax  int32
	PathMax  int32
	PipeBuf  int32
	VDisable uint32
	Padding  int32
	Mask     [2]int32 // flags, indexed by Sun's _PC_ numbers; bit 0 of Mask[0] is failure
}

// EncodeXDR implements [xdr.Marshaler].
func (r *PathConfResult) EncodeXDR(e *xdr.Encoder) {
	e.Int32(r.LinkMax)
	e.Int32(r.MaxCanon)
	e.Int32(r.MaxInput)
	e.Int32(r.NameMax)
	e.Int32(r.PathMax)
	e.Int32(r.PipeBuf)
	e.Uint32(r.VDisable)
	e.Int32(r.Padding)
	e.Int32(r.Mask[0])
	e.Int32(r.Mask[1])
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *PathConfResult) DecodeXDR(d *xdr.Decoder) {
	r.LinkMax = d.Int32()
	r.MaxCanon = d.Int32()
	r.MaxInput = d.Int32()
	r.NameMax = d.Int32()
	r.PathMax = d.Int32()
	r.PipeBuf = d.Int32()
	r.VDisable = d.Uint32()
	r.Padding = d.Int32()
	r.Mask[0] = d.Int32()
	r.Mask[1] = d.Int32()
}
