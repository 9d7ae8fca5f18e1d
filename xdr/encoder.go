package xdr

import (
	"encoding/binary"
	"math"
)

// Encoder appends XDR to a byte slice. The zero value is ready to use.
// Once Err is not nil the bytes are meaningless.
type Encoder struct {
	buf []byte
	err error

	omit      *byte // the start of data to leave out
	omitted   []byte
	omittedAt int
}

// NewEncoder returns an Encoder that appends to buf.
func NewEncoder(buf []byte) *Encoder { return &Encoder{buf: buf} }

// Reset forgets any error and continues at the end of buf.
func (e *Encoder) Reset(buf []byte) { *e = Encoder{buf: buf} }

// Bytes returns the initial buffer with all that was encoded appended.
func (e *Encoder) Bytes() []byte { return e.buf }

// Len returns the length of Bytes.
func (e *Encoder) Len() int { return len(e.buf) }

// Err returns the first failure, an [*Error], or nil.
func (e *Encoder) Err() error { return e.err }

// Fail records that the next field cannot be encoded.
func (e *Encoder) Fail(cause error) {
	if e.err == nil {
		e.err = &Error{Offset: len(e.buf), Err: cause}
	}
}

// Uint32 writes an unsigned integer.
func (e *Encoder) Uint32(v uint32) { e.buf = binary.BigEndian.AppendUint32(e.buf, v) }

// Int32 writes an integer or an enumeration.
func (e *Encoder) Int32(v int32) { e.Uint32(uint32(v)) }

// Uint64 writes an unsigned hyper integer.
func (e *Encoder) Uint64(v uint64) { e.buf = binary.BigEndian.AppendUint64(e.buf, v) }

// Int64 writes a hyper integer.
func (e *Encoder) Int64(v int64) { e.Uint64(uint64(v)) }

// Float32 writes a single-precision number.
func (e *Encoder) Float32(v float32) { e.Uint32(math.Float32bits(v)) }

// Float64 writes a double-precision number.
func (e *Encoder) Float64(v float64) { e.Uint64(math.Float64bits(v)) }

// Quadruple writes a quadruple-precision number.
func (e *Encoder) Quadruple(v Quadruple) { e.buf = append(e.buf, v[:]...) }

// Bool writes a boolean, which is also the marker before optional data.
func (e *Encoder) Bool(v bool) {
	var word uint32
	if v {
		word = 1
	}
	e.Uint32(word)
}

// FixedOpaque writes p and its padding, with no length.
func (e *Encoder) FixedOpaque(p []byte) {
	if len(p) > 0 && &p[0] == e.omit {
		e.omit, e.omitted, e.omittedAt = nil, p, len(e.buf)
	} else {
		e.buf = append(e.buf, p...)
	}
	e.pad(len(p))
}

// Omit spares bulk data a copy. The first opaque data that begins where p begins is
// left out of Bytes, though not its length and padding; [Encoder.Omitted] tells where it belongs.
func (e *Encoder) Omit(p []byte) {
	if len(p) > 0 {
		e.omit = &p[0]
	}
}

// Omitted returns the data that was left out, or nil, and its place in Bytes.
func (e *Encoder) Omitted() (offset int, data []byte) { return e.omittedAt, e.omitted }

// Opaque writes variable-length data, and fails if it has more than limit bytes.
func (e *Encoder) Opaque(p []byte, limit int) {
	e.ArrayLen(len(p), limit)
	e.FixedOpaque(p)
}

// String writes s, and fails if it has more than limit bytes.
func (e *Encoder) String(s string, limit int) {
	e.ArrayLen(len(s), limit)
	e.buf = append(e.buf, s...)
	e.pad(len(s))
}

// ArrayLen writes the count of a variable-length array, and fails if it is over limit.
func (e *Encoder) ArrayLen(n, limit int) {
	if n < 0 || n > limit {
		e.Fail(tooLong(uint64(n), limit))
	}
	e.Uint32(uint32(n))
}

func (e *Encoder) pad(length int) {
	var zeros [3]byte
	e.buf = append(e.buf, zeros[:padding(length)]...)
}
