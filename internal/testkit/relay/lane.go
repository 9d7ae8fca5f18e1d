package relay

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	// What one lane holds: with a delay of 200 ms, 640 MiB or 40,000 messages a
	// second. Past it TCP waits and UDP loses.
	maxLaneBytes    = 128 << 20
	maxLaneMessages = 8192

	reorderHold = 20 * time.Millisecond
)

// lane is one direction of a session. One goroutine puts, and another delivers.
type lane struct {
	*session
	direction Direction
	random    *rand.Rand
	queue     chan parcel
	bytes     atomic.Int64
	freed     chan struct{} // says that a parcel has left the queue
	done      chan struct{}
}

type parcel struct {
	data    []byte
	due     time.Time
	reorder bool
}

func (s *session) newLane(direction Direction, write func([]byte)) *lane {
	l := &lane{
		session: s, direction: direction,
		random: rand.New(rand.NewPCG(s.relay.options.Seed, 2*s.number+uint64(direction))),
		queue:  make(chan parcel, maxLaneMessages), freed: make(chan struct{}, 1), done: make(chan struct{}),
	}
	s.relay.goroutines.Go(func() { l.deliver(write) })
	return l
}

func (l *lane) put(data []byte) {
	r := l.relay
	r.messages.Add(1)
	messages := [][]byte{data}
	if r.options.Hook != nil {
		messages = r.options.Hook(l.describe(l.direction, data))
	}
	faults := r.faults.Load()
	for _, message := range messages {
		drop, duplicate, reorder := l.chance(faults.Drop), l.chance(faults.Duplicate), l.chance(faults.Reorder)
		if drop {
			r.dropped.Add(1)
			continue
		}
		due := time.Now().Add(faults.Delay)
		if duplicate {
			r.duplicated.Add(1)
			l.enqueue(parcel{message, due, false})
		}
		l.enqueue(parcel{message, due, reorder})
	}
}

func (l *lane) chance(probability float64) bool { return l.random.Float64() < probability }

func (l *lane) enqueue(p parcel) {
	for len(l.queue) == cap(l.queue) || l.bytes.Load() > maxLaneBytes {
		if l.transport == sunrpc.UDP {
			l.relay.dropped.Add(1)
			return
		}
		select {
		case <-l.freed:
		case <-l.ctx.Done():
			return
		}
	}
	l.bytes.Add(int64(len(p.data)))
	l.queue <- p
}

// finish waits until all that was put has been delivered.
func (l *lane) finish() {
	close(l.queue)
	<-l.done
}

func (l *lane) deliver(write func([]byte)) {
	defer close(l.done)
	var held []byte
	var release <-chan time.Time // non-nil while a message is held
	flush := func() {
		if release != nil {
			write(held)
			release = nil
		}
	}
	for {
		select {
		case p, open := <-l.queue:
			if !open {
				flush()
				return
			}
			if !l.await(p) {
				return
			}
			if p.reorder && release == nil {
				l.relay.reordered.Add(1)
				held, release = p.data, time.After(reorderHold)
				continue
			}
			write(p.data)
			flush()
		case <-release:
			flush()
		case <-l.ctx.Done():
			return
		}
	}
}

// await waits until p is due, and reports whether the session is still alive.
func (l *lane) await(p parcel) bool {
	if wait := time.Until(p.due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-l.ctx.Done():
		}
	}
	l.bytes.Add(-int64(len(p.data)))
	select {
	case l.freed <- struct{}{}:
	default:
	}
	return l.ctx.Err() == nil
}
