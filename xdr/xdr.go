// Package xdr encodes and decodes the External Data Representation of RFC 4506
// over byte slices, without reflection.
//
// A type describes its own wire form with two methods, each a flat list of
// fields. [Encoder] and [Decoder] remember their first error, so one check at
// the end is enough.
//
//	RFC 4506              Encoder and Decoder
//	int, unsigned, enum   Int32, Uint32
//	bool                  Bool
//	hyper                 Int64, Uint64
//	float, double         Float32, Float64
//	quadruple             Quadruple
//	opaque[n], opaque<n>  FixedOpaque, Opaque
//	string<n>             String
//	T[n], struct          the elements in order
//	T<n>                  ArrayLen, then the elements
//	union                 the discriminant, then the arm; Fail on an unknown one
//	T*                    Bool, then the value if true
//	linked list           Bool before each element, or [EncodeList] and [DecodeList]
//	void                  [Void]
//
// Encoding appends to the caller's buffer, and decoded opaque data points into
// the input, so neither allocates. A decoded string is a copy unless
// [Decoder.BorrowStrings] was called.
package xdr

import (
	"errors"
	"fmt"
	"math"
)

// NoLimit is the bound of a string or array declared with empty brackets.
// The length of the input still bounds what is decoded.
const NoLimit = math.MaxInt32

// The causes that an [Error] wraps.
var (
	ErrTruncated = errors.New("input ends too soon")
	ErrTooLong   = errors.New("length is over the limit")
	ErrBadValue  = errors.New("value is not allowed here")
)

// Error is a failure to encode or decode, and where it happened.
type Error struct {
	Offset int // bytes from the start of the buffer to the field at fault
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("xdr: offset %d: %v", e.Offset, e.Err) }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

func tooLong(length uint64, limit int) error {
	return fmt.Errorf("%w: %d, at most %d", ErrTooLong, length, limit)
}

// Marshaler is a type that can write its XDR form.
type Marshaler interface {
	EncodeXDR(e *Encoder)
}

// Unmarshaler is a type that can read its XDR form. DecodeXDR sets every field,
// so a value may be reused; it may reuse the storage of the value's lists.
type Unmarshaler interface {
	DecodeXDR(d *Decoder)
}

// Value is a type that can do both.
type Value interface {
	Marshaler
	Unmarshaler
}

// Pointer constrains a type parameter to a *T that is a [Value].
type Pointer[T any] interface {
	*T
	Value
}

// Quadruple is an IEEE 754 binary128 number, most significant byte first.
// Go has no arithmetic for it.
type Quadruple [16]byte

// Void is the type with no bytes.
type Void struct{}

// EncodeXDR writes nothing.
func (*Void) EncodeXDR(*Encoder) {}

// DecodeXDR reads nothing.
func (*Void) DecodeXDR(*Decoder) {}

// Append appends the encoding of v to buf. A loop that must not allocate
// keeps an [Encoder] instead.
func Append(buf []byte, v Marshaler) ([]byte, error) {
	e := NewEncoder(buf)
	v.EncodeXDR(e)
	return e.Bytes(), e.Err()
}

// Unmarshal decodes v from the start of buf, and ignores any bytes after it.
// Opaque data in v points into buf.
func Unmarshal(buf []byte, v Unmarshaler) error {
	d := NewDecoder(buf)
	v.DecodeXDR(d)
	return d.Err()
}

// OpaqueSize returns the encoded size of a string or variable-length opaque of n bytes.
func OpaqueSize(n int) int { return 4 + n + padding(n) }

func padding(n int) int { return -n & 3 }
