package sunrpc

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/spritely-nfs/spritely/xdr"
)

// minCallSize is a header with AUTH_NONE. Anything shorter is ignored, so no
// RPC error is longer than the call that drew it.
const minCallSize = 40

var errPanicked = errors.New("sunrpc: the handler panicked")

// receive takes over a message from any link, and calls done when it is through
// with it. It blocks while the peer has had its turns or no worker is free.
func (s *Server) receive(from Peer, message *buffer, done func()) {
	switch {
	case isType(message.data, typeReply):
		s.callbacks.deliver(from, message)
	case isType(message.data, typeCall) && len(message.data) >= minCallSize && s.admitCall(from):
		go func() {
			defer s.running.Done()
			s.serve(from, message.data)
			<-s.workers
			message.release()
			done()
		}()
		return
	default:
		message.release()
	}
	done()
}

// admitCall takes a turn of the peer and a worker, unless the server is stopping.
func (s *Server) admitCall(from Peer) bool {
	if !from.link.beginTurn(from.remote.Addr()) {
		return false
	}
	if s.takeWorker() {
		if s.track(s.running.Add) {
			return true
		}
		<-s.workers
	}
	from.link.endTurn(from.remote.Addr())
	return false
}

func (s *Server) takeWorker() bool {
	select {
	case s.workers <- struct{}{}:
		return true
	default:
	}
	s.backlog.Add(1)
	defer s.backlog.Add(-1)
	select {
	case s.workers <- struct{}{}:
		return true
	case <-s.stopping:
		return false
	}
}

// Backlog returns how many sockets have a call that is waiting for a worker.
func (s *Server) Backlog() int { return int(s.backlog.Load()) }

func (s *Server) serve(from Peer, message []byte) {
	start := time.Now()
	req := &Request{
		Remote: from.remote, Local: from.local, Transport: from.link.transport(), Size: len(message),
		peer: from, hasTurn: true, replyLimit: lastFragment - 1,
	}
	event := Event{Remote: req.Remote, Transport: req.Transport, CallBytes: req.Size}

	reply := s.answer(req, message, &event)
	if reply != nil && len(reply.data)-markSize > req.replyLimit {
		reply.release()
		reply, event.Outcome, event.Err = nil, Dropped, ErrTooLarge
	}
	if req.cached != nil {
		// A caller that reconnected while the call ran is waiting elsewhere now.
		// A handler that failed may have had its effect, so its refusal is kept too.
		keep := !req.forget && !errors.Is(event.Err, ErrNoReply) && !errors.Is(event.Err, ErrOverloaded)
		if latest := s.cache.end(req.cached, reply, keep); reply != nil && latest != from {
			latest.send(reply.hold(), false)
		}
	}
	if s.Observe != nil {
		if reply != nil {
			event.ReplyBytes = len(reply.data) - markSize
		}
		event.Duration = time.Since(start)
		s.Observe(event)
	}
	req.releaseScratch()
	if reply == nil {
		req.endTurn()
		return
	}
	from.send(reply, req.hasTurn)
}

// answer returns the reply to a call, or nil if there is to be none.
func (s *Server) answer(req *Request, message []byte, event *Event) *buffer {
	reply, err := s.run(req, message, event)
	if err == nil {
		return reply
	}
	event.Err = err
	if errors.Is(err, ErrNoReply) || req.Procedure != nil && req.Procedure.OneWay {
		event.Outcome = Dropped
		return nil
	}
	event.Outcome = Refused
	reply, _ = encodeMessage(&ReplyHeader{XID: req.XID, Err: err}, &xdr.Void{}, 0) // has no field that can fail
	return reply
}

func (s *Server) run(req *Request, message []byte, event *Event) (reply *buffer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.logger.Error("a handler panicked", "procedure", req.Procedure, "client", req.Remote,
				"panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
			reply, err = nil, errPanicked
		}
	}()

	var header CallHeader
	err = req.parse(message, &header)
	event.XID, event.Sys = header.XID, req.Sys
	event.Program, event.Version, event.Number = header.Program, header.Version, header.Procedure
	if err != nil {
		return nil, err
	}
	h, err := s.Mux.find(&header)
	if err != nil {
		return nil, err
	}
	req.Procedure, event.Procedure = h.procedure, h.procedure
	if s.Admit != nil {
		if err := s.Admit(req); err != nil {
			return nil, err
		}
	}
	args, result := h.procedure.NewArgs(), h.procedure.NewResult()
	if xdr.Unmarshal(req.args, args) != nil {
		return nil, &AcceptError{Status: GarbageArgs}
	}
	event.Args = args
	if h.procedure.Mutates && req.cached == nil { // a Wait in Admit has done this already
		if req.cached, reply = s.cache.begin(req); req.cached == nil {
			event.Outcome = Duplicate
			if reply != nil {
				event.Outcome = Replayed
			}
			return reply, nil
		}
	}
	if err := h.serve(req, args, result); err != nil {
		return nil, err
	}
	if !h.procedure.OneWay {
		if reply, err = req.encodeReply(result); err != nil {
			s.logger.Error("cannot encode a result", "procedure", req.Procedure, "error", err)
			return nil, err
		}
	}
	event.Result = result
	return reply, nil
}

// parse decodes and checks the header of a call.
func (r *Request) parse(message []byte, header *CallHeader) error {
	d := xdr.NewDecoder(message)
	header.decodeToVerifier(d)
	r.XID, r.Credential = header.XID, header.Credential
	if header.RPCVersion != RPCVersion {
		return &RejectError{Status: RPCMismatch, Low: RPCVersion, High: RPCVersion}
	}
	if d.Err() != nil || !r.parseCredential() {
		return &RejectError{Status: AuthError, Auth: AuthBadCredential}
	}
	if header.Verifier.DecodeXDR(d); d.Err() != nil {
		return &RejectError{Status: AuthError, Auth: AuthBadVerifier}
	}
	r.args = d.Rest()
	return nil
}

func (r *Request) parseCredential() (ok bool) {
	if r.Credential.Flavor != FlavorSys {
		return r.Credential.Flavor == FlavorNone
	}
	d := xdr.NewDecoder(r.Credential.Body)
	r.sys.Groups = r.groups[:0]
	if r.sys.DecodeXDR(d); d.Err() != nil {
		return false
	}
	r.Sys = &r.sys
	return true
}

func (r *Request) encodeReply(result xdr.Marshaler) (*buffer, error) {
	size := 0
	if r.scratch != nil {
		size = len(r.scratch.data)
	}
	reply, err := encodeMessage(&ReplyHeader{XID: r.XID}, result, size)
	if err == nil && r.Transport == UDP && len(reply.data)-markSize > MaxDatagram {
		reply.release()
		return nil, fmt.Errorf("%w for a datagram", ErrTooLarge)
	}
	return reply, err
}

// encodeMessage returns a marked record. dataSize is a guess at the bulk of body.
func encodeMessage(header, body xdr.Marshaler, dataSize int) (*buffer, error) {
	message := newBuffer(dataSize + bufferSlack)
	e := xdr.NewEncoder(message.data[:markSize])
	header.EncodeXDR(e)
	body.EncodeXDR(e)
	message.data = e.Bytes()
	if e.Err() != nil {
		message.release()
		return nil, e.Err()
	}
	markRecord(message)
	return message, nil
}
