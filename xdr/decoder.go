package xdr

import (
	"encoding/binary"
	"fmt"
	"math"
	"unsafe"
)

// Decoder reads XDR from a byte slice. After a failure every method returns
// a zero value, so loops over counts and lists end by themselves.
//
// Padding is skipped unchecked, because real peers leave junk in it.
type Decoder struct {
	buf    []byte
	offset int
	field  int // where the latest field began
	err    error
	borrow bool
}

// NewDecoder returns a Decoder that reads buf.
func NewDecoder(buf []byte) *Decoder { return &Decoder{buf: buf} }

// Reset makes d a new Decoder of buf.
func (d *Decoder) Reset(buf []byte) { *d = Decoder{buf: buf} }

// BorrowStrings makes String point into the input instead of copying it, until
// the next Reset. The input must then stay unchanged while any such string is in use.
func (d *Decoder) BorrowStrings() { d.borrow = true }

// Err returns the first failure, an [*Error], or nil.
func (d *Decoder) Err() error { return d.err }

// Offset returns the number of bytes read.
func (d *Decoder) Offset() int { return d.offset }

// Rest returns the unread input, without consuming it. It is empty after a failure.
func (d *Decoder) Rest() []byte { return d.buf[d.offset:] }

// Fail records that the field just read is unacceptable, such as an unknown discriminant.
func (d *Decoder) Fail(cause error) {
	if d.err == nil {
		d.err = &Error{Offset: d.field, Err: cause}
		d.buf = d.buf[:d.offset] // makes every later read fail without a second check
	}
}

// take holds the only bounds check. It returns nil if fewer than n bytes are left.
func (d *Decoder) take(n int) []byte {
	d.field = d.offset
	if uint(n) > uint(len(d.buf)-d.offset) {
		d.Fail(ErrTruncated)
		return nil
	}
	d.offset += n
	return d.buf[d.field:d.offset:d.offset]
}

// Uint32 reads an unsigned integer.
func (d *Decoder) Uint32() uint32 {
	if p := d.take(4); len(p) == 4 {
		return binary.BigEndian.Uint32(p)
	}
	return 0
}

// Int32 reads an integer or an enumeration.
func (d *Decoder) Int32() int32 { return int32(d.Uint32()) }

// Uint64 reads an unsigned hyper integer.
func (d *Decoder) Uint64() uint64 {
	if p := d.take(8); len(p) == 8 {
		return binary.BigEndian.Uint64(p)
	}
	return 0
}

// Int64 reads a hyper integer.
func (d *Decoder) Int64() int64 { return int64(d.Uint64()) }

// Float32 reads a single-precision number.
func (d *Decoder) Float32() float32 { return math.Float32frombits(d.Uint32()) }

// Float64 reads a double-precision number.
func (d *Decoder) Float64() float64 { return math.Float64frombits(d.Uint64()) }

// Quadruple reads a quadruple-precision number.
func (d *Decoder) Quadruple() (v Quadruple) {
	d.FixedOpaque(v[:])
	return v
}

// Bool reads a boolean, which is also the marker before optional data.
// A word other than 0 or 1 is a failure.
func (d *Decoder) Bool() bool {
	word := d.Uint32()
	if word > 1 {
		d.Fail(fmt.Errorf("%w: boolean %d", ErrBadValue, word))
	}
	return word == 1
}

// FixedOpaque fills dst from fixed-length data.
func (d *Decoder) FixedOpaque(dst []byte) {
	if copy(dst, d.padded(len(dst))) < len(dst) {
		clear(dst)
	}
}

// Opaque reads variable-length data of at most limit bytes.
// The result points into the input, and is nil if the data is empty.
func (d *Decoder) Opaque(limit int) []byte { return d.padded(d.length(limit)) }

// String reads a string of at most limit bytes, which may be any bytes.
func (d *Decoder) String(limit int) string {
	p := d.Opaque(limit)
	if d.borrow {
		return unsafe.String(unsafe.SliceData(p), len(p))
	}
	return string(p)
}

// ArrayLen reads the count of a variable-length array of at most limit elements,
// each of which takes at least elementSize bytes. It fails if the input is too
// short to hold them, so the result is safe to allocate by.
func (d *Decoder) ArrayLen(limit, elementSize int) int {
	n := d.length(limit)
	if n > len(d.Rest())/max(elementSize, 1) {
		d.Fail(ErrTruncated)
		return 0
	}
	return n
}

func (d *Decoder) length(limit int) int {
	n := d.Uint32()
	if int64(n) > int64(limit) {
		d.Fail(tooLong(uint64(n), limit))
		return 0
	}
	return int(n)
}

func (d *Decoder) padded(n int) []byte {
	if n == 0 {
		return nil
	}
	p := d.take(n + padding(n))
	if p == nil {
		return nil
	}
	return p[:n:n]
}
