package capture

import (
	"net/netip"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Kind says what a [Message] reports.
type Kind uint8

// The kinds of message.
const (
	Call Kind = iota
	Reply

	// Unanswered repeats an earlier Call, without its body and credential, once the
	// wait for its reply is given up. One-way calls are never unanswered.
	//
	// A call that was still arriving when the capture ended is reported only in
	// this way, marked CutShort, with as much of its body as there is.
	Unanswered
)

// String returns "call", "reply" or "unanswered".
func (k Kind) String() string {
	switch k {
	case Call:
		return "call"
	case Reply:
		return "reply"
	default:
		return "unanswered"
	}
}

// Marks is a set of things that are unusual about a [Message].
type Marks uint8

// The marks.
const (
	Retransmission Marks = 1 << iota // a call seen before, with the same contents
	RepeatedReply                    // a reply to a call that already had one
	NoCall                           // a reply whose call was not seen, so its program is unknown
	CutShort                         // bytes are missing; fields past the cut are zero
	AfterGap                         // the first message after bytes lost from a TCP stream
	Malformed                        // the bytes are there but do not decode
)

// String returns the names of the marks, such as "retransmission,cut-short".
func (m Marks) String() string {
	var names []string
	for bit, name := range [...]string{"retransmission", "repeated-reply", "no-call", "cut-short", "after-gap", "malformed"} {
		if m&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}

// Message is an RPC call or reply. The [Decoder] reuses it: Credential, Sys, Body
// and Handle, and the strings and slices inside them, are valid only until the
// callback returns. The other fields may be copied and kept.
type Message struct {
	Kind      Kind
	Marks     Marks
	Frame     int       // of the last packet that carried part of it
	Time      time.Time // of that packet
	Src, Dst  netip.AddrPort
	Transport sunrpc.Transport
	Size      int // in bytes as sent, without record marks; as far as known, if cut short
	XID       uint32

	// A reply has these from its call. They are zero if it is marked NoCall.
	Program, Version, Number uint32
	ProgramName              string            // such as "nfs" or "nlm"; empty if unknown
	Procedure                *sunrpc.Procedure // nil if the body is not understood

	Credential sunrpc.Auth     // of a call
	Sys        *sunrpc.AuthSys // the decoded credential, if it is AUTH_SYS

	// Body is the arguments or the result. It is nil if Procedure is, if RPC refused
	// the call, if it is wrapped by RPCSEC_GSS, or if none of it was captured.
	Body xdr.Value

	// Err is why a reply reports failure: a [*sunrpc.AcceptError], a
	// [*sunrpc.RejectError], or a status such as an nfsv3.Status.
	Err error

	// CallFrame and Latency lead from a reply to the first copy of its call.
	CallFrame int
	Latency   time.Duration

	// Handle is the file or directory that the call names first, also in its reply.
	Handle []byte

	// Path is the file concerned, or empty; a reply has its call's. A handle whose
	// path is not known stands as a hash, as in "<1a2b3c4d>/name". Paths are any
	// bytes, so escape them for display.
	Path    string
	NewPath string // the new name, in RENAME and LINK
}

// Counters tells what a [Decoder] has seen, and what it could not use.
type Counters struct {
	Packets          int // given to the decoder
	Unreadable       int // packets of an unknown link type, or with broken or cut headers
	Gaps             int // holes in TCP streams that carry RPC
	FragmentsDropped int // IP fragments that were invalid or that followed a hole
	Overflows        int // times that a full table or buffer gave up something still in use
}
