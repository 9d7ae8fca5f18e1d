package nqnfs

import (
	"strconv"

	"github.com/spritely-nfs/spritely/xdr"
)

// LeaseType is the kind of a lease. The codec passes any value.
type LeaseType uint32

// The kinds of lease.
const (
	LeaseNone LeaseType = iota
	LeaseRead
	LeaseWrite
)

// String returns "NONE", "READ" or "WRITE", or else the number.
func (t LeaseType) String() string {
	if t <= LeaseWrite {
		return [...]string{"NONE", "READ", "WRITE"}[t]
	}
	return strconv.FormatUint(uint64(t), 10)
}

// The terms of leases, in seconds.
const (
	DefaultDuration = 30
	MaxDuration     = 60
)

// LeaseRequest begins every call but NULL and EVICTED, and asks for a lease on
// the call's first handle. The zero value asks for none.
type LeaseRequest struct {
	Type     LeaseType
	Duration uint32 // in seconds; not on the wire with LeaseNone
}

// EncodeXDR implements [xdr.Marshaler].
func (l *LeaseRequest) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(l.Type))
	if l.Type != LeaseNone {
		e.Uint32(l.Duration)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (l *LeaseRequest) DecodeXDR(d *xdr.Decoder) {
	*l = LeaseRequest{Type: LeaseType(d.Uint32())}
	if l.Type != LeaseNone {
		l.Duration = d.Uint32()
	}
}

// Lease answers a [LeaseRequest], whose Type it repeats. With LeaseNone the
// other fields are not on the wire.
type Lease struct {
	Type     LeaseType
	Cachable bool   // if not, every read and write must go to the server
	Duration uint32 // seconds from when the call was first sent
	Revision uint64
}

// EncodeXDR implements [xdr.Marshaler].
func (l *Lease) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(l.Type))
	if l.Type != LeaseNone {
		e.Bool(l.Cachable)
		e.Uint32(l.Duration)
		e.Uint64(l.Revision)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (l *Lease) DecodeXDR(d *xdr.Decoder) {
	*l = Lease{Type: LeaseType(d.Uint32())}
	if l.Type != LeaseNone {
		l.Cachable = d.Uint32() != 0 // BSD may send any word
		l.Duration = d.Uint32()
		l.Revision = d.Uint64()
	}
}
