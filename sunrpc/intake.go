package sunrpc

import (
	"sync/atomic"
	"time"
)

const (
	// An inline call that has lasted from one to two of these loses the socket to another goroutine.
	watchdogPeriod = time.Millisecond

	// After a call as slow as slowCall, so many more get a goroutine each, since
	// they too may wait for a disk and can do so together.
	slowCall  = 250 * time.Microsecond
	waryCalls = 32

	// maxHeldBytes is how much of replies is gathered for one write.
	maxHeldBytes = 128 << 10
)

// source is a socket as its intake sees it. Only the goroutine that has the intake
// uses next and ready.
type source interface {
	// next returns a message, or false when the socket has ended.
	next() (arrival, bool)

	// ready reports whether next would return without waiting for the network.
	ready() bool

	// flush sends the replies that were held. Unless wait is set, it only sets them going.
	flush(wait bool)
}

// arrival is a message and where it came from.
type arrival struct {
	from    Peer
	message *buffer
	charge  int64 // what it counts against Limits.BufferedBytes
}

// intake reads one socket, and serves quick calls on the spot: that saves a change
// of goroutine for each, and lets their replies leave in one system call.
//
// Nobody knows beforehand which call will be slow. So a watchdog gives the socket to
// a new goroutine when one is, and the old goroutine ends with its call.
type intake struct {
	server *Server
	source source
	held   int // bytes of replies since the last flush

	steps   atomic.Uint64 // counts what has been done inline
	current atomic.Uint64 // the step under way, or 0
	wary    atomic.Int32

	watchdog *time.Timer
	armed    atomic.Bool
	seen     atomic.Uint64 // steps, when the watchdog last looked
}

func newIntake(s *Server, from source) *intake {
	in := &intake{server: s, source: from}
	in.watchdog = time.AfterFunc(time.Hour, in.look)
	in.watchdog.Stop()
	return in
}

// run has the intake until the socket ends or a step takes too long.
func (in *intake) run() {
	s := in.server
	for {
		if in.held >= maxHeldBytes || in.held > 0 && !in.source.ready() {
			in.held = 0
			step := in.begin()
			if in.source.flush(true); !in.end(step) {
				return
			}
		}
		a, ok := in.source.next()
		if !ok {
			in.watchdog.Stop()
			return
		}
		if !s.sift(a, in.source) {
			continue
		}
		req := newRequest(a, in)
		if !in.isQuick(a.message.data) {
			go s.serve(req)
			continue
		}
		req.step = in.begin()
		if !s.serve(req) {
			return
		}
	}
}

func (in *intake) isQuick(message []byte) bool {
	if in.wary.Load() > 0 {
		in.wary.Add(-1)
		return false
	}
	return !in.server.Mux.mutates(message)
}

func (in *intake) begin() (step uint64) {
	step = in.steps.Add(1)
	in.current.Store(step)
	if !in.armed.Load() && in.armed.CompareAndSwap(false, true) {
		in.seen.Store(step)
		in.watchdog.Reset(watchdogPeriod)
	}
	return step
}

// end reports whether the caller still has the intake.
func (in *intake) end(step uint64) bool { return step != 0 && in.current.CompareAndSwap(step, 0) }

// abandon gives the intake to a new goroutine, if that step still has it.
func (in *intake) abandon(step uint64) {
	if in.end(step) {
		in.wary.Store(waryCalls)
		in.source.flush(false)
		go in.run()
	}
}

// look is the watchdog. It goes on for as long as the socket is busy, so that a
// call costs no timer of its own.
func (in *intake) look() {
	if steps := in.steps.Load(); in.seen.Swap(steps) == steps {
		in.abandon(steps)
		in.armed.Store(false)
		if in.steps.Load() == steps || !in.armed.CompareAndSwap(false, true) {
			return
		}
	}
	in.watchdog.Reset(watchdogPeriod)
}
