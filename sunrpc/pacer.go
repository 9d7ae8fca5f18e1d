package sunrpc

import (
	"container/list"
	"context"
	"sync"
	"time"
)

// The congestion window on UDP, in calls, as 4.4BSD has it.
const (
	initialWindow = 16
	maxWindow     = 32
)

// minRetryInterval keeps a fast network from mistaking a busy server for loss.
const minRetryInterval = 100 * time.Millisecond

// minSpread keeps a steady path from timing out just as its reply is due.
const minSpread = 40 * time.Millisecond

// pacer decides how many calls a client has outstanding, and when each is resent.
// On TCP the window is fixed and the estimates go unused.
type pacer struct {
	base, ceiling time.Duration

	mu          sync.Mutex
	classes     [timerClasses]estimate
	window      float64
	limit       float64
	outstanding int
	queue       list.List // of chan struct{}, for calls waiting for room
}

// estimate is the round-trip time of one timer class.
type estimate struct {
	mean, deviation time.Duration // zero before the first sample

	// backedOff is the interval that timeouts have led to. It stands until a call is
	// answered at the first try, or a path that has slowed would never be sampled.
	backedOff time.Duration
}

func newPacer(transport Transport, options *ClientOptions) *pacer {
	p := &pacer{base: options.RetryInterval, ceiling: options.MaxRetryInterval, limit: float64(options.MaxCalls)}
	p.window = p.limit
	if transport == UDP {
		p.limit = min(p.limit, maxWindow)
		p.window = min(p.limit, initialWindow)
	}
	return p
}

// enter waits for room in the window. Callers are let in in order.
func (p *pacer) enter(ctx context.Context) error {
	p.mu.Lock()
	if p.queue.Len() == 0 && p.hasRoom() {
		p.outstanding++
		p.mu.Unlock()
		return nil
	}
	admitted := make(chan struct{})
	place := p.queue.PushBack(admitted)
	p.mu.Unlock()
	select {
	case <-admitted:
		return nil
	case <-ctx.Done():
		p.mu.Lock()
		defer p.mu.Unlock()
		if isDone(admitted) {
			return nil
		}
		p.queue.Remove(place)
		return ctx.Err()
	}
}

func (p *pacer) leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.outstanding--
	for p.queue.Len() > 0 && p.hasRoom() {
		p.outstanding++
		close(p.queue.Remove(p.queue.Front()).(chan struct{}))
	}
}

func (p *pacer) hasRoom() bool { return p.outstanding < int(p.window) }

// interval returns how long the first copy of a call is given.
func (p *pacer) interval(class TimerClass) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.classes[class]
	interval := p.base
	if e.mean > 0 {
		spread := 2 * e.deviation
		if class == TimerRead || class == TimerWrite {
			spread *= 2 // these wait for a disk
		}
		interval = max(e.mean+max(spread, minSpread), min(minRetryInterval, p.base))
	}
	return min(max(interval, e.backedOff), p.ceiling)
}

// timedOut notes a retransmission, and returns how long the new copy is given.
func (p *pacer) timedOut(class TimerClass, waited time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.window = max(p.window/2, 1)
	next := min(2*waited, p.ceiling)
	p.classes[class].backedOff = max(p.classes[class].backedOff, next)
	return next
}

// answered notes a reply. The time of a resent call is no sample, because nobody
// knows which copy was answered.
func (p *pacer) answered(class TimerClass, elapsed time.Duration, resent bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.hasRoom() {
		p.window = min(p.window+1/p.window, p.limit)
	}
	p.classes[TimerFixed].backedOff = 0
	if resent || class == TimerFixed {
		return
	}
	e := &p.classes[class]
	e.backedOff = 0
	if e.mean == 0 {
		e.mean, e.deviation = max(elapsed, 1), elapsed/2
		return
	}
	miss := elapsed - e.mean
	e.mean += miss / 8
	e.deviation += (miss.Abs() - e.deviation) / 4
}
