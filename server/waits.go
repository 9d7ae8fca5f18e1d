package server

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
)

// longWait is how long a call waits for a recall before the log hears of it.
const longWait = 2 * time.Second

// callerID tells clients apart under any protocol, whether or not they hold anything.
type callerID struct {
	addr    netip.Addr
	stamp   uint32
	machine string
}

func (c *call) callerID() callerID {
	id := c.clientID(arbiter.Leases)
	return callerID{id.Addr, id.Stamp, id.Machine}
}

// wait is a caller's wait for a client that has not answered a recall.
type wait struct {
	holder    netip.Addr
	seen, end time.Time
}

// standing reports whether a call is still waiting: one that is looks again every blockedRetry.
func (w wait) standing() bool { return time.Since(w.seen) <= 2*blockedRetry }

// noteWait records whom a blocked call is waiting for, and says so if it has been long.
func (c *call) noteWait(recalls blockedError, waited time.Duration) {
	var holder *arbiter.Client
	var longest time.Duration
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		for _, recall := range recalls {
			if laggard, left := a.Laggard(now, recall.file); left > longest {
				holder, longest = laggard, left
			}
		}
	})
	if holder == nil {
		return
	}
	c.server.waits.put(c.callerID(), wait{holder.ID.Addr, time.Now(), time.Now().Add(longest)})
	if waited >= longWait {
		c.server.notice(slog.LevelWarn, c.req.Remote.Addr(), "a call is waiting for a client that has not given a file back",
			"holder", holder.ID.Addr, "if_it_stays_silent", longest.Round(time.Second))
	}
}
