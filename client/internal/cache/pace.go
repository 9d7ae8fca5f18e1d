package cache

import (
	"context"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

const (
	// queueTime is how long bulk data may keep the link busy. Whatever else is sent, such
	// as a renewal or the answer to a recall, is behind it for no longer.
	queueTime = 2 * time.Second

	// probeDelay is how long a full window stands still before it is asked whether its
	// calls are on the link, or are being held by the server.
	probeDelay = 250 * time.Millisecond

	// A link of 256 kbit/s takes one second for the smallest window, and four for the first.
	smallestWindow = 32 << 10
	firstWindow    = 128 << 10
)

// window paces all of a mount's bulk data in one direction to the link. It grows only
// on the evidence of bytes that went through quickly. It has a lock of its own.
type window struct {
	largest int
	probe   func() error // makes a call that queues behind the others, and is answered at once

	mu         sync.Mutex
	size, used int
	moved      int64 // the bytes of all calls that were answered
	waiting    []*transfer
	onLink     []*transfer // in order; their bytes are those used
	movedAt    time.Time
	probing    bool
}

// transfer is one call's share of a window.
type transfer struct {
	bytes int

	wanted   *atomic.Bool // if set and true, it passes the others
	admitted chan struct{}
	began    time.Time
	ahead    int   // the bytes on their way when it began, its own too
	moved    int64 // the window's, when it began
}

func newWindow(largest int, probe func() error) *window {
	return &window{largest: largest, probe: probe, size: firstWindow}
}

// callSize returns the most for one call: a power of two, of which two fit.
func (w *window) callSize() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.callSizeLocked()
}

func (w *window) callSizeLocked() int { return 1 << (bits.Len(uint(w.size)) - 2) }

// begin waits for room for as many of those bytes as one call should carry. End must follow.
func (w *window) begin(ctx context.Context, bytes int, wanted *atomic.Bool) (*transfer, error) {
	t := &transfer{bytes: bytes, wanted: wanted, admitted: make(chan struct{})}
	w.mu.Lock()
	w.waiting = append(w.waiting, t)
	w.admit()
	w.mu.Unlock()
	for ctx.Err() == nil {
		select {
		case <-t.admitted:
			return t, nil
		case <-time.After(probeDelay):
			w.startProbe()
		case <-ctx.Done():
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.Index(w.waiting, t); i >= 0 {
		w.waiting = slices.Delete(w.waiting, i, i+1)
	}
	w.release(t)
	w.admit()
	return nil, ctx.Err()
}

func (w *window) admit() {
	for len(w.waiting) > 0 {
		i := max(slices.IndexFunc(w.waiting, func(t *transfer) bool { return t.wanted != nil && t.wanted.Load() }), 0)
		t := w.waiting[i]
		bytes := min(t.bytes, w.callSizeLocked())
		if w.used+bytes > w.size {
			return
		}
		w.waiting, w.used = slices.Delete(w.waiting, i, i+1), w.used+bytes
		t.bytes, t.began, t.ahead, t.moved = bytes, time.Now(), w.used, w.moved
		w.onLink = append(w.onLink, t)
		close(t.admitted)
	}
}

// end gives a call's room back, and learns from how long it took.
func (w *window) end(t *transfer, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.release(t) {
		w.learn(t, err)
	}
	w.admit()
}

// release reports false if t had no room, or has given it back already.
func (w *window) release(t *transfer) bool {
	i := slices.Index(w.onLink, t)
	if i >= 0 {
		w.onLink, w.used, w.movedAt = slices.Delete(w.onLink, i, i+1), w.used-t.bytes, time.Now()
	}
	return i >= 0
}

// startProbe frees the room of calls that have reached the server, and wait there for a
// disk, a recall or recovery. What they wait for may be a write-back that needs the room.
func (w *window) startProbe() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.probing || time.Since(w.movedAt) < probeDelay {
		return
	}
	w.probing = true
	ahead := slices.Clone(w.onLink)
	go func() {
		err := w.probe()
		w.mu.Lock()
		defer w.mu.Unlock()
		w.probing = false
		for _, t := range ahead {
			if err == nil && w.release(t) && time.Since(t.began) > queueTime {
				w.learn(t, nil)
			}
		}
		w.admit()
	}()
}

func (w *window) learn(t *transfer, err error) {
	passed := int64(t.ahead)
	if err == nil { // on UDP, those ahead of it may have been lost
		w.moved += int64(t.bytes)
		passed = min(passed, w.moved-t.moved)
	}
	// So many bytes would keep the link busy for half of queueTime.
	took := time.Since(t.began)
	fitting := passed * int64(queueTime/2) / int64(max(took, queueTime/8))
	if took > queueTime {
		w.size = min(w.size, max(int(fitting), smallestWindow))
	} else if err == nil {
		w.size = max(w.size, int(min(fitting, int64(w.largest))))
	}
}

// readPaced reads up to count bytes, of which expected are thought to exist. The caller
// does not hold the mutex.
func (c *Cache) readPaced(ctx context.Context, file remote.Handle, offset uint64, count, expected int, use func([]byte)) (bool, remote.Info, error) {
	count = min(count, c.traits.MaxRead)
	expected = min(expected, count)
	share, err := c.reading.begin(ctx, expected, nil)
	if err != nil {
		return false, remote.Info{}, err
	}
	if share.bytes < expected {
		count = share.bytes
	}
	eof, info, err := c.driver.Read(ctx, file, offset, count, use)
	c.reading.end(share, err)
	return eof, info, err
}

// writePaced writes as much of data as suits the link. The caller does not hold the mutex.
func (c *Cache) writePaced(ctx context.Context, file remote.Handle, offset uint64, data []byte, stable bool) (remote.Written, error) {
	share, err := c.writing.begin(ctx, len(data), nil)
	if err != nil {
		return remote.Written{}, err
	}
	written, err := c.driver.Write(ctx, file, offset, data[:share.bytes], stable)
	c.writing.end(share, err)
	return written, err
}
