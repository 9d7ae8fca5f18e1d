package sunrpc

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spritely-nfs/spritely/xdr"
)

// minCallSize is a header with AUTH_NONE. Anything shorter is ignored, so no
// RPC error is longer than the call that drew it.
const minCallSize = 40

// maxSizeGuess bounds the room that a reply is given because an earlier one needed it.
const maxSizeGuess = 8 << 10

var errPanicked = errors.New("sunrpc: the handler panicked")

// sift deals with a message that is not a call to be served, and reports whether it
// is one. It blocks while the peer has had its turns or no worker is free; any
// replies that are held in the meantime are sent first.
func (s *Server) sift(a arrival, holder source) (isCall bool) {
	switch message := a.message.data; {
	case isType(message, typeReply):
		s.callbacks.deliver(a.from, a.message)
	case isType(message, typeCall) && len(message) >= minCallSize && s.admitCall(a.from, holder):
		return true
	default:
		a.message.release()
	}
	a.from.link.finished(a.charge)
	return false
}

// admitCall takes a turn of the peer and a worker, unless the server is stopping.
func (s *Server) admitCall(from Peer, holder source) bool {
	if !from.link.beginTurn(from.remote.Addr()) {
		return false
	}
	if s.takeWorker(holder) {
		if s.track(s.running.Add) {
			return true
		}
		<-s.workers
	}
	from.link.endTurn(from.remote.Addr())
	return false
}

func (s *Server) takeWorker(holder source) bool {
	select {
	case s.workers <- struct{}{}:
		return true
	default:
	}
	if holder != nil {
		holder.flush(false)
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

// serve answers a call and recycles it. It reports whether the goroutine still has
// the intake that the call came by.
func (s *Server) serve(req *Request) (hasIntake bool) {
	start := s.streams.clock()
	from, event := req.peer, Event{Remote: req.Remote, Transport: req.Transport, CallBytes: req.Size}

	reply := s.answer(req, req.message.data, &event)
	event.Duration = s.streams.clock() - start
	if reply != nil && len(reply.data)-markSize > req.replyLimit {
		reply.release()
		reply, event.Outcome, event.Err = nil, Dropped, ErrTooLarge
	}
	// A caller that reconnected while the call ran is waiting elsewhere now.
	alsoTo := func(latest Peer) {
		if reply != nil && latest != from {
			latest.send(reply.hold(), false)
		}
	}
	if req.cached != nil {
		// A handler that failed may have had its effect, so its refusal is kept too.
		keep := !req.forget && !errors.Is(event.Err, ErrNoReply) && !errors.Is(event.Err, ErrOverloaded)
		alsoTo(s.cache.end(req.cached, reply, keep))
	}
	if req.waiter != nil {
		alsoTo(s.waiters.end(*req.waiter))
	}
	if s.Observe != nil {
		if reply != nil {
			event.ReplyBytes = len(reply.data) - markSize
		}
		s.Observe(event)
	}
	if in := req.intake; in != nil {
		if hasIntake = in.end(req.step); hasIntake && reply != nil {
			in.held += len(reply.data)
		}
		// The watchdog has counted a call that it took the intake from.
		if counted := req.step != 0 && !hasIntake; !counted && req.Procedure != nil && !req.Procedure.Mutates {
			in.notePace(event.Duration > slowCall)
		}
	}
	if reply == nil {
		req.endTurn()
	} else {
		from.link.send(from, queued{record: reply, hasTurn: req.hasTurn, held: hasIntake})
	}
	<-s.workers
	from.link.finished(req.charge)
	req.recycle()
	s.running.Done()
	return hasIntake
}

// serveApart is serve on a new goroutine.
func (s *Server) serveApart(req *Request) {
	growStack(0)
	s.serve(req)
}

// growStack makes a new goroutine's stack big enough for most handlers in one step,
// while there is nothing on it to copy.
//
//go:noinline
func growStack(i int) byte {
	var room [8 << 10]byte
	return room[i]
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
	reply, _ = encodeMessage(&req.encoder, &ReplyHeader{XID: req.XID, Err: err}, &xdr.Void{}, 0) // has no field that can fail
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
	req.handler, req.values = h, h.values.Get().(*values)
	args, result := req.values.args, req.values.result
	if req.decoder.Reset(req.args); h.borrows {
		req.decoder.BorrowStrings()
	}
	if args.DecodeXDR(&req.decoder); req.decoder.Err() != nil {
		return nil, &AcceptError{Status: GarbageArgs}
	}
	event.Args = args
	if h.procedure.Mutates {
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
	d.BorrowStrings()
	r.sys.Groups = r.groups[:0]
	if r.sys.DecodeXDR(d); d.Err() != nil {
		return false
	}
	if r.sys.Machine != r.lastMachine { // mostly it is the same, and needs no new copy
		r.lastMachine = strings.Clone(r.sys.Machine)
	}
	r.sys.Machine = r.lastMachine
	r.Sys = &r.sys
	return true
}

func (r *Request) encodeReply(result xdr.Marshaler) (*buffer, error) {
	r.header = ReplyHeader{XID: r.XID}
	reply, err := r.encodeAroundScratch(result)
	if err == nil && r.scratch == nil && len(reply.data)-bufferSlack > int(r.handler.lastSize.Load()) {
		r.handler.lastSize.Store(int64(min(len(reply.data), maxSizeGuess)))
	}
	if err == nil && r.Transport == UDP && len(reply.data)-markSize > MaxDatagram {
		reply.release()
		return nil, fmt.Errorf("%w for a datagram", ErrTooLarge)
	}
	return reply, err
}

// encodeMessage returns a marked record. dataSize is a guess at the bulk of body.
func encodeMessage(e *xdr.Encoder, header, body xdr.Marshaler, dataSize int) (*buffer, error) {
	message := newBuffer(dataSize + bufferSlack)
	e.Reset(message.data[:markSize])
	return finishMessage(e, message, header, body)
}

func finishMessage(e *xdr.Encoder, message *buffer, header, body xdr.Marshaler) (*buffer, error) {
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
