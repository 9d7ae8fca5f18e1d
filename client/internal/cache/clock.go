package cache

import (
	"context"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

const (
	// readingLife is how long a reading of the server's clock serves.
	readingLife = time.Minute

	// readingPatience is how long a write waits for a new one.
	readingPatience = time.Second

	// stampTolerance is how far a file's stamp may be from the reckoning without showing
	// that the server's clock has been set. Some file systems keep only even seconds.
	stampTolerance = 3 * time.Second
)

// serverClock reckons the time on the server, which delayed writes are stamped with, so
// that they sort rightly among the changes that it stamps itself. It errs towards the
// past: a write never seems newer than a change that came after it.
type serverClock struct {
	reading time.Time
	takenAt time.Time // on this machine
	tick    time.Duration
	floor   time.Time // the latest stamp that was seen or given

	askedAt   time.Time
	askedTerm time.Duration // the same moment on the clock of terms, which counts suspend
}

func (s *serverClock) set(status remote.ServerStatus) {
	s.reading, s.takenAt, s.tick = status.Now, time.Now(), status.Tick
	if s.floor.After(s.reading.Add(readingPatience)) { // the clock has been set back
		s.floor = time.Time{}
	}
}

func (s *serverClock) now() time.Time { return s.reading.Add(time.Since(s.takenAt)) }

// stamp returns the time for a write.
func (s *serverClock) stamp() time.Time {
	s.floor = latest(s.floor, s.now().Add(-s.tick))
	return s.floor
}

// saw takes in any change time. One from the future is left over from another setting of the clock.
func (s *serverClock) saw(changed time.Time) {
	if changed.After(s.floor) && changed.Sub(s.now()) < stampTolerance {
		s.floor = changed
	}
}

// made takes in the change time of our own call, which took that long.
func (s *serverClock) made(changed time.Time, took time.Duration) {
	switch ahead := changed.Sub(s.now()); {
	case ahead > stampTolerance || ahead < -took-stampTolerance:
		s.askedAt = time.Time{}
	case ahead > 0:
		s.reading = s.reading.Add(ahead)
	}
}

// noteOwnChange lets the clock learn from the outcome of a change.
func (c *Cache) noteOwnChange(info remote.Info, t ticket) {
	if c.traits.Guarded && info.Attr != nil {
		c.clock.made(info.Attr.Changed, c.now()-t.time)
	}
}

// checkClock reads the server's clock, if the reading is old or this machine has been
// suspended. If the server is slow to answer, the old one serves.
func (c *Cache) checkClock(ctx context.Context) {
	s := &c.clock
	age := time.Since(s.askedAt)
	if !c.traits.Guarded || age < readingLife && c.now()-s.askedTerm < age+age/8+time.Second {
		return
	}
	s.askedAt, s.askedTerm = time.Now(), c.now()
	ctx, cancel := context.WithTimeout(ctx, readingPatience)
	defer cancel()
	var status remote.ServerStatus
	var err error
	if c.unlocked(func() { status, err = c.driver.Status(ctx) }); err == nil {
		s.set(status)
	}
}

// writeTime returns the modification time of a write made now.
func (c *Cache) writeTime() time.Time {
	if c.traits.Guarded {
		return c.clock.stamp()
	}
	return time.Now()
}
