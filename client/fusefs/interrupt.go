package fusefs

import (
	"context"
	"sync"
	"time"
)

const (
	// interruptPoll gives a healthy server time to answer, so that a change is
	// not left in doubt for the sake of a few milliseconds.
	interruptPoll = 200 * time.Millisecond

	// blindPatience is how long an interrupted call goes on if the signal is not known.
	blindPatience = time.Second
)

// request is the context of one call from the kernel. The kernel interrupts a call
// for any signal, even a harmless SIGCHLD, and programs do not expect EINTR from a
// file. So the context ends only for signals that ask the program to stop.
type request struct {
	context.Context
	cancel      context.CancelFunc
	interrupted <-chan struct{}
	thread      uint32
	watching    sync.Once
}

func newRequest(parent context.Context, interrupted <-chan struct{}, thread uint32) *request {
	ctx, cancel := context.WithCancel(parent)
	return &request{Context: ctx, cancel: cancel, interrupted: interrupted, thread: thread}
}

// Done starts to watch for signals, which a call served from the cache never needs.
func (r *request) Done() <-chan struct{} {
	r.watching.Do(func() { go r.watch() })
	return r.Context.Done()
}

func (r *request) watch() {
	select {
	case <-r.interrupted:
	case <-r.Context.Done():
		return
	}
	for waited := interruptPoll; ; waited += interruptPoll {
		select {
		case <-time.After(interruptPoll):
		case <-r.Context.Done():
			return
		}
		if stopped, known := isBeingStopped(r.thread); stopped || !known && waited >= blindPatience {
			r.cancel()
		}
	}
}

// whenKilled calls do if a signal turns out to have ended a thread. It looks until
// ctx ends, and the function that it returns saves it from starting.
func whenKilled(ctx context.Context, thread uint32, do func()) (forget func() bool) {
	return time.AfterFunc(interruptPoll, func() {
		for !wasKilled(thread) {
			select {
			case <-time.After(interruptPoll):
			case <-ctx.Done():
				return
			}
		}
		do()
	}).Stop
}

// gate admits the kernel's calls until the mount is shut.
type gate struct {
	ctx    context.Context // the parent of every call's
	cancel context.CancelFunc

	mu     sync.Mutex
	closed bool
	inside sync.WaitGroup
}

func newGate() *gate {
	ctx, cancel := context.WithCancel(context.Background())
	return &gate{ctx: ctx, cancel: cancel}
}

func (g *gate) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		g.inside.Add(1)
	}
	return !g.closed
}

func (g *gate) leave() { g.inside.Done() }

// shut refuses new calls, and interrupts those under way if they outlast patience.
func (g *gate) shut(patience time.Duration) {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	attempt(patience, g.inside.Wait)
	g.cancel()
	attempt(patience, g.inside.Wait)
}
