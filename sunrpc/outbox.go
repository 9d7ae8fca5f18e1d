package sunrpc

import (
	"context"
	"errors"
	"net"
	"os"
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

	mu      sync.Mutex
	queue   []queued
	writing chan struct{} // non-nil while a goroutine writes, and closed when it ends
	taken   chan struct{} // non-nil while someone waits for room, and closed when there is
	broken  bool
}

type queued struct {
	record  *buffer
	hasTurn bool
}

func (o *outbox) put(message queued) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) == maxQueued {
		o.conn.Close()
	}
	o.queue = append(o.queue, message)
	if o.writing == nil {
		o.writing = make(chan struct{})
		go o.flush()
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
	writing := o.writing
	o.mu.Unlock()
	if writing != nil {
		<-writing
	}
}

func (o *outbox) flush() {
	var batch []queued
	var vector net.Buffers
	for {
		o.mu.Lock()
		batch, o.queue = o.queue, batch[:0]
		if o.taken != nil {
			close(o.taken)
			o.taken = nil
		}
		if len(batch) == 0 {
			close(o.writing)
			o.writing = nil
			o.mu.Unlock()
			return
		}
		o.mu.Unlock()

		vector = vector[:0]
		for _, message := range batch {
			vector = append(vector, message.record.data)
		}
		if !o.broken && o.write(vector) != nil {
			o.broken = true
			o.conn.Close()
		}
		for _, message := range batch {
			o.retire(message)
			message.record.release()
		}
		clear(batch)
	}
}

func (o *outbox) write(vector net.Buffers) error {
	for stalled := time.Duration(0); ; stalled += writeSlice {
		if err := o.conn.SetWriteDeadline(time.Now().Add(writeSlice)); err != nil {
			return err
		}
		n, err := vector.WriteTo(o.conn)
		if n > 0 {
			stalled = 0
			o.moved()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || stalled >= o.timeout {
			return err
		}
	}
}
