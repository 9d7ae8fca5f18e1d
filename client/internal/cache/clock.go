package cache

import (
	"context"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

const (
	// readingLife is how long a reading of the server's clock serves.
	readingLife = time.Minute

	// slowReading is how long an answer may take before it is worth asking once more.
	slowReading = time.Second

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
	lag     time.Duration // the most by which the reading was behind
	floor   time.Time     // the latest stamp that was seen or given

	suspect   bool          // the reading is not to be used for a write
	takenTerm time.Duration // takenAt on the clock of terms, which counts suspend
	asking    chan struct{} // closed when the call for a new reading ends
}

// set takes in a reading, at that time on the clock of terms.
func (s *serverClock) set(status remote.ServerStatus, now time.Duration) {
	took := status.Answered.Sub(status.Asked)
	reading, upTo := status.Now, status.Now.Add(took)
	// A slow answer may be out of date, and the reckoning is better unless it rules that out.
	if reckoned := s.reading.Add(status.Answered.Sub(s.takenAt)); took > slowReading && !reckoned.After(upTo) {
		reading = latest(reading, reckoned)
	}
	s.reading, s.tick, s.lag, s.suspect = reading, status.Tick, took, took > slowReading
	s.takenAt, s.takenTerm = status.Answered, now-time.Since(status.Answered)
	if s.isFuture(s.floor) { // the clock has been set back
		s.floor = time.Time{}
	}
}

func (s *serverClock) now() time.Time { return s.reading.Add(time.Since(s.takenAt)) }

// isFuture reports whether the server's clock cannot have reached t yet.
func (s *serverClock) isFuture(t time.Time) bool {
	const drift = 1000 // one part in this, if both clocks are being slewed
	return t.Sub(s.now()) > s.lag+time.Since(s.takenAt)/drift
}

// stamp returns the time for a write.
func (s *serverClock) stamp() time.Time {
	s.floor = latest(s.floor, s.now().Add(-s.tick))
	return s.floor
}

// saw takes in any change time. One from the future is left over from another setting of the clock.
func (s *serverClock) saw(changed time.Time) {
	if changed.After(s.floor) && !s.isFuture(changed) {
		s.floor = changed
	}
}

// made takes in the change time of our own call, which took that long.
func (s *serverClock) made(changed time.Time, took time.Duration) {
	switch ahead := changed.Sub(s.now()); {
	case ahead > stampTolerance || ahead < -took-stampTolerance:
		s.suspect = true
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

// needsReading reports whether the reading of the server's clock is old or suspect, or
// this machine has been suspended since.
func (c *Cache) needsReading() bool {
	s := &c.clock
	age := time.Since(s.takenAt)
	return c.traits.Guarded && (s.suspect || age >= readingLife || c.now()-s.takenTerm >= age+age/8+time.Second)
}

// readClock reads the server's clock, or waits for whoever is doing so. A write waits for
// it like any call, since the old reading may be wrong by any amount.
func (c *Cache) readClock(ctx context.Context) error {
	s := &c.clock
	if s.asking != nil {
		return c.await(ctx, s.asking)
	}
	s.asking = make(chan struct{})
	defer func() {
		close(s.asking)
		s.asking = nil
	}()
	for range 2 {
		var status remote.ServerStatus
		var err error
		c.unlocked(func() { status, err = c.driver.Status(ctx) })
		if remote.Refused(err) { // the write's own calls will say why, if it matters
			status = remote.ServerStatus{Now: s.now(), Tick: s.tick, Asked: time.Now(), Answered: time.Now()}
		} else if err != nil {
			return err
		}
		if s.set(status, c.now()); !s.suspect {
			break
		}
	}
	s.suspect = false // the link is slow, and allows no better
	return nil
}

// writeTime returns the modification time of a write made now.
func (c *Cache) writeTime() time.Time {
	if c.traits.Guarded {
		return c.clock.stamp()
	}
	return time.Now()
}
