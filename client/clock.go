package client

import (
	"sync"
	"time"
)

// leapThreshold is above the jitter between two readings of the clocks.
const leapThreshold = 50 * time.Millisecond

// leaseClock measures time as the server does, even while this machine is suspended.
// Go's monotonic clock may stop then, but the wall clock does not; so each forward
// leap of the wall clock is added. One that is only a correction ends leases early,
// which is safe.
type leaseClock struct {
	started time.Time

	mu    sync.Mutex
	lead  time.Duration // of the wall clock over the monotonic one, at its latest leap
	leaps time.Duration
}

func newLeaseClock() *leaseClock { return &leaseClock{started: time.Now()} }

func (c *leaseClock) now() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	return c.elapsed(now.Sub(c.started), now.Round(0).Sub(c.started.Round(0)))
}

func (c *leaseClock) elapsed(monotonic, wall time.Duration) time.Duration {
	if leap := wall - monotonic - c.lead; leap.Abs() > leapThreshold {
		c.lead += leap
		c.leaps += max(leap, 0)
	}
	return monotonic + c.leaps
}
