package sunrpc

import (
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"time"
)

const (
	// maxQueued is how many messages may wait for one connection. Turns keep the
	// queue far shorter; this bounds what takes none, such as one-way calls.
	maxQueued = 1 << 16

	// crowded is the length of queue at which a client's one-way calls wait.
	crowded = 128

	// writeSlice is how often a blocked write reports its progress.
	writeSlice = 250 * time.Millisecond
)

// outbox writes records to a stream, so that no sender waits for a slow reader.
// Whatever has gathered during one write leaves in the next.
type outbox struct {
	conn    net.Conn
	timeout time.Duration // for a write that makes no progress
	moved   func()        // called when bytes have left
	retire  func(queued)  // called once for each message, sent or not

	expectsMore func() bool // if set, tells whether other messages are being made

	mu      sync.Mutex
	queue   []queued
	writing bool
	drained chan struct{} // non-nil while someone waits for the writing to end
	taken   chan struct{} // non-nil while someone waits for room, and closed when there is

	// These belong to whoever is writing.
	batch             []queued
	vector, unwritten net.Buffers
	deadline          time.Time
	broken            bool
}

type queued struct {
	record  *buffer
	hasTurn bool
	held    bool // more are coming, and then a flush
}

func (o *outbox) put(message queued) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) == maxQueued {
		o.conn.Close()
	}
	o.queue = append(o.queue, message)
	if !message.held {
		o.start()
	}
}

// awaitRoom holds back a sender that has no replies to pace it.
func (o *outbox) awaitRoom(ctx context.Context) error {
	o.mu.Lock()
	if len(o.queue) < crowded {
		o.mu.Unlock()
		return nil
	}
	if o.taken == nil {
		o.taken = make(chan struct{})
	}
	taken := o.taken
	o.mu.Unlock()
	select {
	case <-taken:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// drain waits until the queue is empty.
func (o *outbox) drain() {
	o.mu.Lock()
	o.start()
	if o.writing && o.drained == nil {
		o.drained = make(chan struct{})
	}
	drained := o.drained
	o.mu.Unlock()
	if drained != nil {
		<-drained
	}
}

// start sees that the queue is being written. The caller holds the mutex.
func (o *outbox) start() {
	if !o.writing && len(o.queue) > 0 {
		o.writing = true
		go o.writeAll()
	}
}

// flush sends what was held. With wait set it does so itself, unless a write is under way.
func (o *outbox) flush(wait bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if wait && !o.writing && len(o.queue) > 0 {
		o.writing = true
		o.writeBatch()
		if len(o.queue) > 0 {
			go o.writeAll()
			return
		}
		o.stopWriting()
	}
	o.start()
}

func (o *outbox) writeAll() {
	if o.expectsMore != nil && o.expectsMore() {
		runtime.Gosched() // calls that ended together can then be answered in one write
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 {
		o.writeBatch()
	}
	o.stopWriting()
}

func (o *outbox) stopWriting() {
	if o.writing = false; o.drained != nil {
		close(o.drained)
		o.drained = nil
	}
}

// writeBatch writes the whole queue. The caller is the writer, and holds the mutex,
// which is let go meanwhile.
func (o *outbox) writeBatch() {
	o.batch, o.queue = o.queue, o.batch[:0]
	if o.taken != nil {
		close(o.taken)
		o.taken = nil
	}
	o.mu.Unlock()
	defer o.mu.Lock()

	o.vector = o.vector[:0]
	for _, message := range o.batch {
		o.vector = append(o.vector, message.record.data)
	}
	if o.unwritten = o.vector; !o.broken && o.write() != nil {
		o.broken = true
		o.conn.Close()
	}
	for _, message := range o.batch {
		o.retire(message)
		message.record.release()
	}
	clear(o.batch)
}

func (o *outbox) write() error {
	for stalled := time.Duration(0); ; stalled += writeSlice {
		// Moving a deadline costs more than a small write, so one serves many.
		if now := time.Now(); o.deadline.Sub(now) < writeSlice/2 {
			o.deadline = now.Add(writeSlice)
			if err := o.conn.SetWriteDeadline(o.deadline); err != nil {
				return err
			}
		}
		n, err := o.unwritten.WriteTo(o.conn)
		if n > 0 {
			stalled = 0
			o.moved()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || stalled >= o.timeout {
			return err
		}
	}
}
