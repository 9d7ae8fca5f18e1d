package server

import (
	"sync/atomic"
	"time"
)

// fileClock is the clock that stamps an export's files. It is the host's, unless the
// backend turns out to keep another, as one on a network may.
type fileClock struct{ lead atomic.Int64 }

func (f *fileClock) now() time.Time { return time.Now().Add(time.Duration(f.lead.Load())) }

// observe takes in the stamp of a change that began then, and has just ended.
func (f *fileClock) observe(stamp, began time.Time) {
	lag := 2 * stampTick()
	if stamp.Nanosecond()%int(10*time.Millisecond) == 0 {
		lag = coarsestTick
	}
	lead := time.Until(stamp)
	if lead <= 0 && began.Sub(stamp) <= lag {
		lead = 0
	}
	f.lead.Store(int64(lead))
}
