package sunrpc

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/xdr"
)

// Request is a call being served. Its methods are for the handler's own goroutine.
type Request struct {
	Procedure     *Procedure
	XID           uint32
	Credential    Auth
	Sys           *AuthSys // the decoded credential, or nil for AUTH_NONE
	Remote, Local netip.AddrPort
	Transport     Transport
	Size          int // of the call, in bytes

	ctx         context.Context
	peer        Peer
	message     *buffer
	charge      int64
	intake      *intake
	step        uint64 // of the intake, if the call is served inline
	handler     *handler
	values      *values
	decoder     xdr.Decoder
	encoder     xdr.Encoder
	header      ReplyHeader
	lastMachine string // outlives recycling
	args        []byte
	sys         AuthSys
	groups      [MaxGroups]uint32
	scratch     *buffer
	replyLimit  int
	cached      *cacheEntry // marks the call as in progress
	waiter      *cacheKey   // set once it is among the waiters
	forget      bool
	hasTurn     bool // counts against Limits.CallsPerPeer
}

var requests = sync.Pool{New: func() any { return new(Request) }}

func newRequest(a arrival, in *intake) *Request {
	r := requests.Get().(*Request)
	r.Remote, r.Local, r.Transport, r.Size = a.from.remote, a.from.local, a.from.link.transport(), len(a.message.data)
	r.peer, r.message, r.charge, r.intake = a.from, a.message, a.charge, in
	r.ctx, r.hasTurn, r.replyLimit = a.from.server.ctx, true, lastFragment-1
	return r
}

func (r *Request) recycle() {
	r.releaseScratch()
	r.message.release()
	if r.values != nil {
		r.handler.clear(r.values)
		r.handler.values.Put(r.values)
	}
	*r = Request{lastMachine: r.lastMachine}
	requests.Put(r)
}

// Context ends when the server is closed. It outlives the connection, because
// the caller may reconnect and ask for the reply again.
//
// On a [Server] it has a method Received() time.Time, which gives a moment by which the
// call had arrived. What was true at any time since then is fresh enough for the reply.
func (r *Request) Context() context.Context { return r.ctx }

// Peer returns the way back to the caller, which may be kept after the call.
func (r *Request) Peer() Peer { return r.peer }

// LimitReply drops the reply if it comes to more than size bytes, so that a
// forged source address cannot turn the server into an amplifier.
func (r *Request) LimitReply(size int) { r.replyLimit = min(r.replyLimit, size) }

// Forget keeps the reply out of the duplicate-request cache. It suits "try
// again later", after which a client may send the same xid.
func (r *Request) Forget() { r.forget = true }

// Wait runs wait without occupying a worker or a turn of the caller's connection.
// A handler must use it to wait for anything that needs other calls to be served,
// such as the answer to a callback.
//
// It does not run wait, and returns [ErrOverloaded], if the calls that are waiting
// have reached [Limits.Waiting]; or [ErrNoReply], if another copy of this call is.
func (r *Request) Wait(wait func()) error {
	s := r.peer.server
	defer s.waiting.Add(-1)
	if s.waiting.Add(1) > int64(s.limits.Waiting) {
		return ErrOverloaded
	}
	// Waiting calls must leave room to read the messages that they wait for.
	size := int64(r.Size)
	defer s.waitingBytes.Add(-size)
	if total := s.waitingBytes.Add(size); total > size && total > int64(s.limits.BufferedBytes/2) {
		return ErrOverloaded
	}
	if r.waiter == nil && r.cached == nil { // copies of a cached call never come this far
		key := s.cache.keyOf(r)
		if !s.waiters.begin(key, r.peer) {
			return ErrNoReply
		}
		r.waiter = &key
	}
	if r.intake != nil {
		r.intake.abandon(r.step)
	}
	r.endTurn()
	<-s.workers
	defer func() { s.workers <- struct{}{} }()
	wait()
	return nil
}

func (r *Request) endTurn() {
	if r.hasTurn {
		r.hasTurn = false
		r.peer.link.endTurn(r.Remote.Addr())
	}
}

// Outcome says what became of a call.
type Outcome uint8

// The outcomes.
const (
	Answered  Outcome = iota // the handler ran, and its result was sent if one was due
	Refused                  // an RPC error was sent
	Replayed                 // a duplicate, answered from the cache
	Duplicate                // dropped, because its first copy is in progress
	Dropped                  // left unanswered on purpose
)

func (o Outcome) String() string {
	return nameOf(uint32(o), "outcome", "answered", "refused", "replayed", "duplicate", "dropped")
}

// Event describes a call that a server has dealt with.
type Event struct {
	Procedure                *Procedure // nil if it is not served
	Program, Version, Number uint32
	XID                      uint32
	Sys                      *AuthSys
	Remote                   netip.AddrPort
	Transport                Transport
	Outcome                  Outcome
	Err                      error // why it was Refused or Dropped
	Duration                 time.Duration
	CallBytes, ReplyBytes    int

	// Args is nil unless they were decoded, and Result unless the call was Answered.
	// They and Sys are valid only until the observer returns.
	Args, Result xdr.Value
}
