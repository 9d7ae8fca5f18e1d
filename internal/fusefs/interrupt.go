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

func newRequest(interrupted <-chan struct{}, thread uint32) *request {
	ctx, cancel := context.WithCancel(context.Background())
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
