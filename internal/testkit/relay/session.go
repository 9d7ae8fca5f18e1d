package relay

import (
	"bytes"
	"context"
	"net"
	"sync"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// rememberedCalls is how many of a client's latest calls can be matched to replies.
const rememberedCalls = 1024

// Direction is the way that a message travels. Calls go both ways.
type Direction uint8

// The directions.
const (
	ToServer Direction = iota
	ToClient
)

// Message is an RPC message as a hook sees it.
type Message struct {
	Direction Direction
	Transport sunrpc.Transport
	Data      []byte // without a record mark
	IsReply   bool

	// Call is this message if it is a call, or the call that it answers, as that
	// reached the relay. It is nil if there is none, and must not be changed.
	Call *Call
}

// Call is a decoded header, and the arguments that follow it.
type Call struct {
	sunrpc.CallHeader
	Args []byte
}

// session is one client's path to the server.
type session struct {
	relay     *Relay
	transport sunrpc.Transport
	upstream  net.Conn
	number    uint64
	ctx       context.Context
	cancel    context.CancelFunc

	mu    sync.Mutex
	calls map[callKey]*Call
	order []callKey // oldest first
}

type callKey struct {
	direction Direction
	xid       uint32
}

// connect returns a new session, or nil if there can be none.
func (r *Relay) connect(transport sunrpc.Transport) *session {
	upstream, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(r.ctx, transport.String(), r.upstream)
	if err != nil {
		return nil
	}
	enlargeBuffer(upstream)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.sessions) == maxSessions {
		upstream.Close()
		return nil
	}
	s := &session{relay: r, transport: transport, upstream: upstream, number: r.started, calls: make(map[callKey]*Call)}
	s.ctx, s.cancel = context.WithCancel(r.ctx)
	r.started++
	r.sessions[s] = struct{}{}
	r.goroutines.Go(func() {
		<-s.ctx.Done()
		upstream.Close()
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.sessions, s)
	})
	return s
}

// describe remembers a call, or finds the call that a reply answers.
func (s *session) describe(direction Direction, data []byte) Message {
	m := Message{Direction: direction, Transport: s.transport, Data: data}
	s.mu.Lock()
	defer s.mu.Unlock()
	var reply sunrpc.ReplyHeader
	if xdr.Unmarshal(data, &reply) == nil {
		m.IsReply, m.Call = true, s.calls[callKey{ToClient - direction, reply.XID}]
		return m
	}
	call, d := new(Call), xdr.NewDecoder(bytes.Clone(data))
	if call.DecodeXDR(d); d.Err() != nil {
		return m
	}
	call.Args = d.Rest()
	key := callKey{direction, call.XID}
	if s.calls[key] == nil {
		s.order = append(s.order, key)
	}
	s.calls[key], m.Call = call, call
	if len(s.order) > rememberedCalls {
		delete(s.calls, s.order[0])
		s.order = s.order[1:]
	}
	return m
}
