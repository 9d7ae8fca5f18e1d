package sunrpc

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// An inline call that has lasted from one to two of these loses the socket to another goroutine.
	watchdogPeriod = time.Millisecond

	// While calls are slow each gets a goroutine, so that they wait for the disk
	// together. One slow call may only have been preempted; it takes a second before
	// slowWeight quick ones have made up for it.
	slowCall    = 250 * time.Microsecond
	slowWeight  = 8
	maxSlowness = 8 * slowWeight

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

// batchContext is the context of calls that one read brought in.
type batchContext struct {
	context.Context
	received time.Time
}

func (b *batchContext) Received() time.Time { return b.received }

// intake reads one socket, and serves quick calls on the spot: that saves a change
// of goroutine for each, and lets their replies leave in one system call.
//
// Nobody knows beforehand which call will be slow. So a watchdog gives the socket to
// a new goroutine when one is, and the old goroutine ends with its call.
type intake struct {
	server *Server
	source source
	held   int // bytes of replies since the last flush
	batch  *batchContext

	steps    atomic.Uint64 // counts what has been done inline
	current  atomic.Uint64 // the step under way, or 0
	slowness atomic.Int32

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
		if !in.source.ready() {
			in.batch = nil
		}
		a, ok := in.source.next()
		if !ok {
			in.watchdog.Stop()
			return
		}
		if !s.sift(a, in.source) {
			continue
		}
		if in.batch == nil {
			in.batch = &batchContext{s.ctx, time.Now()}
		}
		req := newRequest(a, in)
		req.ctx = in.batch
		if !in.isQuick(a.message.data) {
			go s.serveApart(req)
			continue
		}
		req.step = in.begin()
		if !s.serve(req) {
			return
		}
	}
}

func (in *intake) isQuick(message []byte) bool {
	return in.slowness.Load() <= slowWeight && !in.server.Mux.mutates(message)
}

// notePace counts a call as slow or quick. An update that is lost in a race does no harm.
func (in *intake) notePace(slow bool) {
	if slowness := in.slowness.Load(); slow {
		in.slowness.Store(min(slowness+slowWeight, maxSlowness))
	} else if slowness > 0 {
		in.slowness.Store(slowness - 1)
	}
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
		in.notePace(true)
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
		// A step that began just now may have found the watchdog still armed.
		if in.steps.Load() == steps && in.current.Load() == 0 || !in.armed.CompareAndSwap(false, true) {
			return
		}
	}
	in.watchdog.Reset(watchdogPeriod)
}
