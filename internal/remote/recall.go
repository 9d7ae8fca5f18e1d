package remote

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	// maxRecalls is how many files may be being recalled. A server asks again for the rest.
	maxRecalls = 1 << 16

	goodbyeTimeout = time.Second
)

// recalls passes a server's recalls to the cache, one for each file at a time.
type recalls struct {
	// answered tells the server, or records what it is about to be told.
	answered func(file Handle, r *recall)

	mu      sync.Mutex
	handler Recall
	pending map[Handle]*recall
}

// recall is all the demands for one file that came before the cache answered.
type recall struct {
	invalidate bool
	answered   bool
	stillOpen  Rights
	done       chan struct{} // closed once answered, or given up on
	waiter     chan struct{} // closed to dismiss the callback that awaits the answer
}

// OnRecall implements [Coherent].
func (rs *recalls) OnRecall(handler Recall) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.handler = handler
}

// begin starts a recall, or joins the one under way. It never blocks, and returns
// nil if there are too many.
func (rs *recalls) begin(file Handle, invalidate bool) *recall {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.pending[file]
	if r == nil {
		if len(rs.pending) >= maxRecalls {
			return nil
		}
		if rs.pending == nil {
			rs.pending = make(map[Handle]*recall)
		}
		r = &recall{done: make(chan struct{})}
		rs.pending[file] = r
		go rs.run(rs.handler, file, r)
	}
	r.invalidate = r.invalidate || invalidate
	return r
}

func (rs *recalls) run(handler Recall, file Handle, r *recall) {
	if handler == nil { // so nothing is cached
		handler = func(_ Handle, answer func(Rights)) { answer(0) }
	}
	var once sync.Once
	handler(file, func(stillOpen Rights) { once.Do(func() { rs.finish(file, r, stillOpen, true) }) })
	once.Do(func() { rs.finish(file, r, 0, false) })
}

// finish forgets the recall before the server is told, because a demand that comes
// after that may be for a new grant.
func (rs *recalls) finish(file Handle, r *recall, stillOpen Rights, answered bool) {
	rs.mu.Lock()
	delete(rs.pending, file)
	r.stillOpen, r.answered = stillOpen, answered
	rs.mu.Unlock()
	if answered {
		rs.answered(file, r)
	}
	close(r.done)
}

// await reports whether the recall was answered. It gives up when a later callback
// comes to wait, since the server then no longer listens for this one.
func (rs *recalls) await(ctx context.Context, r *recall) bool {
	dismissed := make(chan struct{})
	rs.mu.Lock()
	if r.waiter != nil {
		close(r.waiter)
	}
	r.waiter = dismissed
	rs.mu.Unlock()
	select {
	case <-r.done:
		return r.answered
	case <-dismissed:
	case <-ctx.Done():
	}
	return false
}

// lapsed turns the refusal of a write-back into [ErrLapsed].
func lapsed(err error) error {
	if errors.Is(err, nqnfs.ErrExpired) {
		return ErrLapsed
	}
	return err
}

// sayGoodbye spares the server from waiting for our leases or opens to run out.
func (l *link) sayGoodbye(root Handle) {
	ctx, cancel := context.WithTimeout(sunrpc.Urgent(context.Background()), goodbyeTimeout)
	defer cancel()
	_, _ = snfs.Goodbye.Call(ctx, l, new(handleV2(root)))
}
