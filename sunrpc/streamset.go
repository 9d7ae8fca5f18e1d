package sunrpc

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// stallTime is how long a connection may move no byte before it can be closed
	// to make room for others.
	stallTime = time.Second

	// reserveRetry is how often a reader that waits for room looks again.
	reserveRetry = 20 * time.Millisecond

	// maxPasses is how many small calls may be read although the memory has run out.
	maxPasses = 32
)

// streamSet is a server's TCP connections and the memory that they share.
// When either runs out, the connections that make no use of theirs give way.
type streamSet struct {
	limits   Limits
	started  time.Time
	buffered atomic.Int64
	passes   atomic.Int32

	mu        sync.Mutex
	streams   map[*stream]struct{}
	nextSweep time.Duration
}

func newStreamSet(limits Limits) *streamSet {
	return &streamSet{limits: limits, started: time.Now(), streams: make(map[*stream]struct{})}
}

func (s *streamSet) clock() time.Duration { return time.Since(s.started) }

func (s *streamSet) all() []*stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.streams))
}

// add reports false if the set is full of active connections.
func (s *streamSet) add(c *stream) bool {
	s.mu.Lock()
	var displaced *stream
	if len(s.streams) >= s.limits.Connections {
		for other := range s.streams {
			if displaced == nil || other.lastMoved.Load() < displaced.lastMoved.Load() {
				displaced = other
			}
		}
		if displaced.quietFor() < stallTime {
			s.mu.Unlock()
			return false
		}
		delete(s.streams, displaced)
	}
	s.streams[c] = struct{}{}
	s.mu.Unlock()
	if displaced != nil {
		displaced.close()
	}
	return true
}

func (s *streamSet) remove(c *stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.streams, c)
}

// reserve waits until c may hold that many more bytes.
func (s *streamSet) reserve(c *stream, bytes int64) error {
	for {
		// A record larger than the whole budget gets through when it is alone.
		total := s.buffered.Add(bytes)
		if total <= int64(s.limits.BufferedBytes) || total == bytes+c.receiving.Load() {
			return nil
		}
		s.closeStalled()
		if bytes <= trustedSize && s.takePass(c) {
			return nil
		}
		s.release(bytes)
		c.flush(false)
		select {
		case <-time.After(reserveRetry):
		case <-c.closed:
			return ErrClosed
		}
	}
}

// takePass lets one call past the budget, from a peer that has taken all its replies,
// so that it need not wait behind those that take none.
func (s *streamSet) takePass(c *stream) bool {
	if !c.answered.Load() || c.hasPass.Load() || c.receiving.Load()+c.unsent.Load()+c.serving.Load() > 0 {
		return false
	}
	if s.passes.Add(1) > maxPasses {
		s.passes.Add(-1)
		return false
	}
	c.hasPass.Store(true)
	return true
}

func (s *streamSet) returnPass(c *stream) {
	if c.hasPass.Load() && c.hasPass.Swap(false) {
		s.passes.Add(-1)
	}
}

func (s *streamSet) release(bytes int64) { s.buffered.Add(-bytes) }

// closeStalled closes the connections that sit on half a record or on unread replies.
func (s *streamSet) closeStalled() {
	s.mu.Lock()
	due := s.clock() >= s.nextSweep
	if due {
		s.nextSweep = s.clock() + reserveRetry
	}
	s.mu.Unlock()
	if !due {
		return
	}
	for _, c := range s.all() {
		if c.receiving.Load()+c.unsent.Load() > 0 && c.quietFor() >= stallTime {
			c.close()
		}
	}
}
