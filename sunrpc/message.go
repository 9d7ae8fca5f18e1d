package sunrpc

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/spritely-nfs/spritely/xdr"
)

// RPCVersion is the version of the RPC protocol itself.
const RPCVersion = 2

// Words of a message's header.
const (
	typeCall  = 0
	typeReply = 1

	replyAccepted = 0
	replyDenied   = 1
)

// Transport is the protocol beneath RPC.
type Transport uint8

// The transports.
const (
	TCP Transport = iota
	UDP
)

// String returns "tcp" or "udp", as package net names them.
func (t Transport) String() string {
	if t == UDP {
		return "udp"
	}
	return "tcp"
}

// CallHeader is a call up to its arguments.
type CallHeader struct {
	XID                         uint32
	RPCVersion                  uint32
	Program, Version, Procedure uint32
	Credential, Verifier        Auth
}

// EncodeXDR implements [xdr.Marshaler].
func (h *CallHeader) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(h.XID)
	e.Uint32(typeCall)
	e.Uint32(h.RPCVersion)
	e.Uint32(h.Program)
	e.Uint32(h.Version)
	e.Uint32(h.Procedure)
	h.Credential.EncodeXDR(e)
	h.Verifier.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (h *CallHeader) DecodeXDR(d *xdr.Decoder) {
	h.decodeToVerifier(d)
	h.Verifier.DecodeXDR(d)
}

func (h *CallHeader) decodeToVerifier(d *xdr.Decoder) {
	h.XID = d.Uint32()
	if kind := d.Uint32(); kind != typeCall {
		d.Fail(badWord("message type", kind))
	}
	h.RPCVersion = d.Uint32()
	h.Program = d.Uint32()
	h.Version = d.Uint32()
	h.Procedure = d.Uint32()
	h.Credential.DecodeXDR(d)
}

// ReplyHeader is a reply up to its result.
type ReplyHeader struct {
	XID      uint32
	Verifier Auth // absent if the call was denied

	// Err is nil if a result follows, and otherwise an [*AcceptError] or a
	// [*RejectError]. Any other error is encoded as SystemError.
	Err error
}

// EncodeXDR implements [xdr.Marshaler].
func (h *ReplyHeader) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(h.XID)
	e.Uint32(typeReply)
	if rejected, ok := errors.AsType[*RejectError](h.Err); ok {
		e.Uint32(replyDenied)
		e.Uint32(uint32(rejected.Status))
		if rejected.Status == RPCMismatch {
			e.Uint32(rejected.Low)
			e.Uint32(rejected.High)
		} else {
			e.Uint32(uint32(rejected.Auth))
		}
		return
	}
	e.Uint32(replyAccepted)
	h.Verifier.EncodeXDR(e)
	switch failed, ok := errors.AsType[*AcceptError](h.Err); {
	case h.Err == nil:
		e.Uint32(uint32(Success))
	case !ok || failed.Status == Success:
		e.Uint32(uint32(SystemError))
	default:
		e.Uint32(uint32(failed.Status))
		if failed.Status == ProgramMismatch {
			e.Uint32(failed.Low)
			e.Uint32(failed.High)
		}
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (h *ReplyHeader) DecodeXDR(d *xdr.Decoder) {
	*h = ReplyHeader{XID: d.Uint32()}
	if kind := d.Uint32(); kind != typeReply {
		d.Fail(badWord("message type", kind))
	}
	switch status := d.Uint32(); status {
	case replyAccepted:
		h.Verifier.DecodeXDR(d)
		h.Err = decodeAccepted(d)
	case replyDenied:
		h.Err = decodeDenied(d)
	default:
		d.Fail(badWord("reply status", status))
	}
}

func decodeAccepted(d *xdr.Decoder) error {
	switch status := AcceptStatus(d.Uint32()); status {
	case Success:
		return nil
	case ProgramMismatch:
		return &AcceptError{Status: status, Low: d.Uint32(), High: d.Uint32()}
	default:
		return &AcceptError{Status: status}
	}
}

func decodeDenied(d *xdr.Decoder) error {
	switch status := RejectStatus(d.Uint32()); status {
	case RPCMismatch:
		return &RejectError{Status: status, Low: d.Uint32(), High: d.Uint32()}
	case AuthError:
		return &RejectError{Status: status, Auth: AuthStatus(d.Uint32())}
	default:
		d.Fail(badWord("reject status", uint32(status)))
		return nil
	}
}

func badWord(field string, value uint32) error {
	return fmt.Errorf("%w: %s %d", xdr.ErrBadValue, field, value)
}

// isType reports whether message begins like a message of that type.
func isType(message []byte, kind uint32) bool {
	return len(message) >= 8 && binary.BigEndian.Uint32(message[4:]) == kind
}

// Reply is the result of a successful call, still encoded.
type Reply struct {
	XID    uint32 // of the call
	Resent bool   // the call was sent more than once
	Body   []byte

	buffer *buffer
}

// Release recycles the storage of Body, which must not be used afterwards.
// Calling it is optional, and allowed once.
func (r Reply) Release() {
	if r.buffer != nil {
		r.buffer.release()
	}
}

func parseReply(procedure *Procedure, message *buffer) (Reply, error) {
	var header ReplyHeader
	d := xdr.NewDecoder(message.data)
	header.DecodeXDR(d)
	if d.Err() == nil && header.Err == nil {
		return Reply{XID: header.XID, Body: d.Rest(), buffer: message}, nil
	}
	message.release()
	if d.Err() != nil {
		return Reply{}, fmt.Errorf("bad reply to %v: %w", procedure, d.Err())
	}
	return Reply{}, fmt.Errorf("%v: %w", procedure, header.Err)
}
