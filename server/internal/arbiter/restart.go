package arbiter

import "time"

// RecallAll begins an orderly stop: nobody is let cache from now on, and all who do are
// recalled. It is to be called until no hold is out, or until patience is.
func (a *Arbiter) RecallAll(now Time) (recalls []Recall, out int) {
	a.stopping = true
	for file := range a.holds {
		if recalls = a.recallFile(now, file, recalls); a.Held(now, file) {
			out++
		}
	}
	return recalls, out
}

// Unreturned is a hold that was still out when the server stopped.
type Unreturned struct {
	File   File
	Client ClientID
	Left   time.Duration // margins included
	Dirty  bool

	Granted, Earliest uint32 // as in a hold
}

// Unreturned lists the holds that clients may still rely on. It reports false if there
// may be others, from the run before this one.
func (a *Arbiter) Unreturned(now Time) (holds []Unreturned, complete bool) {
	for file := range a.holds {
		for h := range a.holdsOn(now, file) {
			if h.caches || h.dirty {
				holds = append(holds, Unreturned{file, h.client.ID, a.endOf(h) - now, h.dirty, h.granted, h.earliest})
			}
		}
	}
	return holds, !a.Recovering(now)
}

// Restore enters a hold of the previous run, so that only those who want its file wait.
// It returns the recall to go on with, or false if there is no room.
func (a *Arbiter) Restore(now Time, old Unreturned) (Recall, bool) {
	c := a.Join(now, old.Client)
	if c == nil {
		return Recall{}, false
	}
	h := a.addHold(old.File, c, old.Granted)
	if h == nil {
		return Recall{}, false
	}
	h.caches, h.dirty, h.earliest = true, old.Dirty, old.Earliest
	h.expires, h.writeExpires = now+old.Left-a.config.ClockSkew, now+old.Left-a.config.Margin()
	c.expires = max(c.expires, h.writeExpires)
	if c.ID.Kind == Opens {
		h.open = Reading
	}
	return a.recall(now, old.File, h, true), true
}
