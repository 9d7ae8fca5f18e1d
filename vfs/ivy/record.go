package ivy

import (
	"fmt"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// formatVersion begins everything in the store but file data.
	formatVersion = 1

	maxExtentsPerRecord = 4096
	maxTarget           = 4095
)

type action uint32

const (
	actCreate action = iota + 1
	actLink
	actRemove
	actRename
	actSetAttr
	actWrite
)

// record is one update in a participant's log. It names objects as its author saw
// them, so that applying it can tell when a concurrent update got there first.
type record struct {
	stamp
	previous Hash   // the author's record before this one
	seen     vector // all that comes before it, the author's own records too

	// basis is what the author had seen when the update was made. It is less than
	// seen for writes that were held back.
	basis vector
	time  time.Time

	action   action
	inode    uint64
	at, to   place
	replaced uint64 // what a rename expects to find at its destination, or 0
	spec     vfs.Spec
	changes  vfs.Changes // with no time left as "now"
	extents  []extent
}

// place is a name in a directory.
type place struct {
	dir  uint64
	name string
}

// extent is bytes of a file that lie in a block.
type extent struct {
	offset uint64
	length uint32
	block  Hash
	skip   uint32 // bytes of the block that come before them
	by     stamp
}

func (x extent) end() uint64 { return x.offset + uint64(x.length) }

func (r *record) position() position { return position{r.seen.sum(), r.author} }

// isConcurrent reports whether r's author did not know of that record.
func (r *record) isConcurrent(other stamp) bool {
	return other.author != r.author && !r.basis.covers(other)
}

func encodeVersion(e *xdr.Encoder) { e.Uint32(formatVersion) }

func decodeVersion(d *xdr.Decoder) {
	if version := d.Uint32(); version != formatVersion {
		d.Fail(fmt.Errorf("it has format version %d, and this release reads only version %d", version, formatVersion))
	}
}

func (r *record) EncodeXDR(e *xdr.Encoder) {
	encodeVersion(e)
	r.encode(e)
	e.FixedOpaque(r.previous[:])
	r.seen.encode(e)
	r.basis.encode(e)
	encodeTime(e, r.time)
	e.Uint32(uint32(r.action))
	e.Uint64(r.inode)
	switch r.action {
	case actCreate:
		r.at.encode(e)
		encodeSpec(e, &r.spec)
	case actLink, actRemove:
		r.at.encode(e)
	case actRename:
		r.at.encode(e)
		r.to.encode(e)
		e.Uint64(r.replaced)
	case actSetAttr:
		encodeChanges(e, &r.changes)
	case actWrite:
		r.at.encode(e) // only to name the file if it is gone
		e.ArrayLen(len(r.extents), maxExtentsPerRecord)
		for _, x := range r.extents {
			x.encode(e)
		}
	}
}

func (r *record) DecodeXDR(d *xdr.Decoder) {
	decodeVersion(d)
	*r = record{stamp: decodeStamp(d)}
	d.FixedOpaque(r.previous[:])
	r.seen, r.basis, r.time = decodeVector(d), decodeVector(d), decodeTime(d)
	r.action, r.inode = action(d.Uint32()), d.Uint64()
	switch r.action {
	case actCreate:
		r.at, r.spec = decodePlace(d), decodeSpec(d)
	case actLink, actRemove:
		r.at = decodePlace(d)
	case actRename:
		r.at, r.to, r.replaced = decodePlace(d), decodePlace(d), d.Uint64()
	case actSetAttr:
		r.changes = decodeChanges(d)
	case actWrite:
		r.at = place{d.Uint64(), d.String(vfs.MaxName)}
		for range d.ArrayLen(maxExtentsPerRecord, extentSize) {
			r.extents = append(r.extents, decodeExtent(d))
		}
	default:
		d.Fail(xdr.ErrBadValue)
	}
	if r.inode == 0 || r.seen[r.author]+1 != r.number || r.action == actCreate && r.inode == r.at.dir {
		d.Fail(xdr.ErrBadValue)
	}
}

func (p place) encode(e *xdr.Encoder) {
	e.Uint64(p.dir)
	e.String(p.name, vfs.MaxName)
}

func decodePlace(d *xdr.Decoder) place { return place{d.Uint64(), decodeName(d)} }

func decodeName(d *xdr.Decoder) string {
	name := d.String(vfs.MaxName)
	if vfs.CheckName(name) != nil {
		d.Fail(xdr.ErrBadValue)
	}
	return name
}

const extentSize = 8 + 4 + len(Hash{}) + 4

func (x extent) encode(e *xdr.Encoder) {
	e.Uint64(x.offset)
	e.Uint32(x.length)
	e.FixedOpaque(x.block[:])
	e.Uint32(x.skip)
}

func decodeExtent(d *xdr.Decoder) (x extent) {
	x.offset, x.length = d.Uint64(), d.Uint32()
	d.FixedOpaque(x.block[:])
	x.skip = d.Uint32()
	if x.length == 0 || uint64(x.skip)+uint64(x.length) > MaxBlock || x.offset > math.MaxInt64-uint64(x.length) {
		d.Fail(xdr.ErrBadValue)
	}
	return x
}

func encodeTime(e *xdr.Encoder, t time.Time) {
	e.Int64(t.Unix())
	e.Uint32(uint32(t.Nanosecond()))
}

func decodeTime(d *xdr.Decoder) time.Time { return time.Unix(d.Int64(), int64(d.Uint32())) }

func encodeSpec(e *xdr.Encoder, s *vfs.Spec) {
	for _, word := range []uint32{uint32(s.Type), uint32(s.Mode), s.UID, s.GID, s.Device.Major, s.Device.Minor} {
		e.Uint32(word)
	}
	e.String(s.Target, maxTarget)
}

func decodeSpec(d *xdr.Decoder) vfs.Spec {
	kind := d.Uint32()
	if kind < uint32(vfs.Regular) || kind > uint32(vfs.FIFO) {
		d.Fail(xdr.ErrBadValue)
	}
	return vfs.Spec{
		Type: vfs.Type(kind), Mode: vfs.Mode(d.Uint32()) & vfs.ModeMask, UID: d.Uint32(), GID: d.Uint32(),
		Device: vfs.Device{Major: d.Uint32(), Minor: d.Uint32()}, Target: d.String(maxTarget),
	}
}

func encodeOptional[T any](e *xdr.Encoder, value *T, encode func(T)) {
	if e.Bool(value != nil); value != nil {
		encode(*value)
	}
}

func decodeOptional[T any](d *xdr.Decoder, decode func() T) *T {
	if d.Bool() {
		return new(decode())
	}
	return nil
}

func encodeChanges(e *xdr.Encoder, c *vfs.Changes) {
	newTime := func(t vfs.NewTime) { encodeTime(e, t.Time) }
	encodeOptional(e, c.Mode, func(mode vfs.Mode) { e.Uint32(uint32(mode)) })
	encodeOptional(e, c.UID, e.Uint32)
	encodeOptional(e, c.GID, e.Uint32)
	encodeOptional(e, c.Size, e.Uint64)
	encodeOptional(e, c.Accessed, newTime)
	encodeOptional(e, c.Modified, newTime)
}

func decodeChanges(d *xdr.Decoder) vfs.Changes {
	newTime := func() vfs.NewTime { return vfs.NewTime{Time: decodeTime(d)} }
	return vfs.Changes{
		Mode: decodeOptional(d, func() vfs.Mode { return vfs.Mode(d.Uint32()) & vfs.ModeMask }),
		UID:  decodeOptional(d, d.Uint32), GID: decodeOptional(d, d.Uint32),
		Size:     decodeOptional(d, func() uint64 { return min(d.Uint64(), math.MaxInt64) }),
		Accessed: decodeOptional(d, newTime), Modified: decodeOptional(d, newTime),
	}
}
