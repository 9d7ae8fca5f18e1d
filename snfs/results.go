package snfs

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// Session is the time for which a client's opens stand without a further call.
type Session struct {
	Epoch uint64 // changes when the server restarts
	ID    uint64 // a new one in the same Epoch means that all opens are lost
	Term  uint32 // seconds from when the call was first sent, or 0 for no caching
}

// EncodeXDR implements [xdr.Marshaler].
func (s *Session) EncodeXDR(e *xdr.Encoder) {
	e.Uint64(s.Epoch)
	e.Uint64(s.ID)
	e.Uint32(s.Term)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (s *Session) DecodeXDR(d *xdr.Decoder) {
	s.Epoch = d.Uint64()
	s.ID = d.Uint64()
	s.Term = d.Uint32()
}

// OpenResult is the result of OPEN. A cache is still good if it is of Version
// or, for a caller that opens for writing, of PreviousVersion.
type OpenResult struct {
	Status          Status
	CacheEnabled    bool
	Inconsistent    bool // a client fell silent and may have had delayed writes
	Version         uint64
	PreviousVersion uint64
	Session         Session
	Attr            nfsv2.Attr
}

// Err returns the status as an error, or nil if it is OK.
func (r *OpenResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *OpenResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		e.Bool(r.CacheEnabled)
		e.Bool(r.Inconsistent)
		e.Uint64(r.Version)
		e.Uint64(r.PreviousVersion)
		r.Session.EncodeXDR(e)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *OpenResult) DecodeXDR(d *xdr.Decoder) {
	*r = OpenResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.CacheEnabled = d.Bool()
		r.Inconsistent = d.Bool()
		r.Version = d.Uint64()
		r.PreviousVersion = d.Uint64()
		r.Session.DecodeXDR(d)
		r.Attr.DecodeXDR(d)
	}
}

// CallbackResult is the result of CALLBACK.
type CallbackResult struct {
	StillOpen Mode // how the client's programs still use the file
}

// EncodeXDR implements [xdr.Marshaler].
func (r *CallbackResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.StillOpen))
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *CallbackResult) DecodeXDR(d *xdr.Decoder) {
	r.StillOpen = Mode(d.Uint32())
}

// KeepAliveResult is the result of KEEPALIVE.
type KeepAliveResult struct {
	Status  Status
	Session Session
	Reopen  bool // the server has restarted and awaits this client's REOPEN
}

// Err returns the status as an error, or nil if it is OK.
func (r *KeepAliveResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *KeepAliveResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Session.EncodeXDR(e)
		e.Bool(r.Reopen)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *KeepAliveResult) DecodeXDR(d *xdr.Decoder) {
	*r = KeepAliveResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Session.DecodeXDR(d)
		r.Reopen = d.Bool()
	}
}

// ReopenResult is the result of REOPEN. It is [ErrExpired] unless every open was restored.
type ReopenResult struct {
	Status  Status
	Session Session
}

// Err returns the status as an error, or nil if it is OK.
func (r *ReopenResult) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *ReopenResult) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv2.OK {
		r.Session.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *ReopenResult) DecodeXDR(d *xdr.Decoder) {
	*r = ReopenResult{Status: Status(d.Uint32())}
	if r.Status == nfsv2.OK {
		r.Session.DecodeXDR(d)
	}
}
