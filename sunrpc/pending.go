package sunrpc

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/xdr"
)

// pendingCalls matches replies to the calls that wait for them.
type pendingCalls struct {
	lastXID atomic.Uint32
	sizes   [timerClasses]atomic.Int64 // of the latest call, as a guess at the next

	mu    sync.Mutex
	calls map[uint32]*pendingCall
}

type pendingCall struct {
	xid    uint32
	to     Peer // only it may answer; zero for a Client, whose socket is connected
	record *buffer
	reply  chan *buffer
}

func newPendingCalls() *pendingCalls {
	p := &pendingCalls{calls: make(map[uint32]*pendingCall)}
	// A restarted program must not meet its former self in a duplicate-request cache.
	p.lastXID.Store(rand.Uint32())
	return p
}

// begin encodes a call under a new xid.
func (p *pendingCalls) begin(to Peer, procedure *Procedure, credential Auth, args xdr.Marshaler, transport Transport) (*pendingCall, error) {
	header := CallHeader{
		XID: p.lastXID.Add(1), RPCVersion: RPCVersion, Credential: credential,
		Program: procedure.Program.Number, Version: procedure.Program.Version, Procedure: procedure.Number,
	}
	lastSize := &p.sizes[procedure.timerClass()]
	record, err := encodeMessage(new(xdr.Encoder), &header, args, int(lastSize.Load())-bufferSlack)
	if err != nil {
		return nil, fmt.Errorf("bad arguments for %v: %w", procedure, err)
	}
	lastSize.Store(int64(len(record.data)))
	if size := len(record.data) - markSize; transport == UDP && size > MaxDatagram {
		return nil, fmt.Errorf("%v: %w: %d bytes do not fit a datagram", procedure, ErrTooLarge, size)
	}
	call := &pendingCall{xid: header.XID, to: to, record: record, reply: make(chan *buffer, 1)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.calls[call.xid] = call
	return call, nil
}

func (p *pendingCalls) end(call *pendingCall) {
	p.mu.Lock()
	delete(p.calls, call.xid)
	p.mu.Unlock()
	call.record.release()
}

// deliver takes over a reply, and drops it if it is late, repeated or unasked for.
func (p *pendingCalls) deliver(from Peer, message *buffer) {
	xid := binary.BigEndian.Uint32(message.data)
	p.mu.Lock()
	defer p.mu.Unlock()
	if call := p.calls[xid]; call != nil && call.to == from {
		delete(p.calls, xid)
		call.reply <- message
		return
	}
	message.release()
}

func (p *Procedure) timerClass() TimerClass {
	if p.Timer >= timerClasses {
		return TimerFixed
	}
	return p.Timer
}

type (
	credentialKey struct{}
	urgentKey     struct{}
)

// WithCredential returns a context whose calls carry that credential.
func WithCredential(ctx context.Context, credential Auth) context.Context {
	return context.WithValue(ctx, credentialKey{}, credential)
}

func credentialOf(ctx context.Context, fallback Auth) Auth {
	if credential, ok := ctx.Value(credentialKey{}).(Auth); ok {
		return credential
	}
	return fallback
}

// Urgent returns a context whose calls do not wait for room in a [Client]'s window.
// It is for calls that those already in the window may be waiting for, such as
// the ones made to satisfy a callback.
func Urgent(ctx context.Context) context.Context { return context.WithValue(ctx, urgentKey{}, true) }
