package arbiter

import "time"

// Recall is a demand on a holder. It is to be sent until it is no longer Pending.
type Recall struct {
	File   File
	Client *Client

	WriteBack  bool // send the delayed writes
	Invalidate bool // stop caching
	Relinquish bool // close the file unless a program has it open

	id uint64
}

func (a *Arbiter) recall(now Time, file File, h *hold, invalidate bool) Recall {
	a.lastID++
	h.recallID, h.recalledAt, h.invalidating = a.lastID, now, invalidate
	if h.client.ID.Kind == Opens {
		h.writeExpires = now
	}
	return Recall{File: file, Client: h.client, WriteBack: h.dirty, Invalidate: invalidate, id: h.recallID}
}

// Pending reports whether a recall has been neither satisfied nor outlived.
func (a *Arbiter) Pending(now Time, r Recall) bool {
	h := a.holdOf(now, r.File, r.Client)
	return h != nil && h.recallID == r.id
}

// Answered takes an SNFS client's answer to a callback: that it has done as asked,
// and how its programs still have the file open.
func (a *Arbiter) Answered(now Time, r Recall, stillOpen Mode) {
	h := a.holdOf(now, r.File, r.Client)
	if h == nil || h.recallID != r.id {
		return
	}
	h.recallID, r.Client.refusing = 0, false // any other that it ignores sets this again
	h.caches = h.caches && !r.Invalidate
	h.narrow(h.open&stillOpen, r.WriteBack)
	a.holdOf(now, r.File, r.Client) // prunes it
}

// ChangedOutside says that a file has changed behind the server's back.
func (a *Arbiter) ChangedOutside(now Time, file File) (recalls []Recall) {
	for op := a.ops[file]; op != nil; op = op.next {
		op.disturbed = true
	}
	return a.recallFile(now, file, nil)
}

// recallFile adds to recalls what it takes to end all caching of a file.
func (a *Arbiter) recallFile(now Time, file File, recalls []Recall) []Recall {
	for h := range a.holdsOn(now, file) {
		// A callback that leaves the cache in use is not enough, and is replaced.
		if h.recallID == 0 && h.dirty || h.caches && (h.recallID == 0 || !h.invalidating) {
			recalls = append(recalls, a.recall(now, file, h, true))
		}
	}
	return recalls
}

// Laggard returns the client whose recall on a file could take longest, and how long
// that is if it stays silent. It returns nil if no recall is outstanding.
func (a *Arbiter) Laggard(now Time, file File) (c *Client, left time.Duration) {
	for h := range a.holdsOn(now, file) {
		if end := a.endOf(h); h.recallID != 0 && end-now >= left {
			c, left = h.client, end-now
		}
	}
	return c, left
}

// endOf returns when a hold is over, if nothing more is heard from its client.
func (a *Arbiter) endOf(h *hold) Time {
	switch {
	case h.client.ID.Kind == Opens:
		return h.client.expires + a.config.Margin()
	case h.dirty:
		return max(h.writeExpires+a.config.Margin(), h.expires+a.config.ClockSkew)
	}
	return h.expires + a.config.ClockSkew
}

// One sweep looks at this many files, and asks for this many back.
const (
	filesPerSweep   = 1 << 16
	recallsPerSweep = 1 << 10
)

// Sweep drops what has run out, in bounded time, and is to be called about once
// a second. If the table is crowded it asks SNFS clients for files back, since
// their holds never run out by themselves.
func (a *Arbiter) Sweep(now Time) (recalls []Recall) {
	for _, c := range a.clients {
		a.isAlive(now, c)
	}
	for file, s := range a.shared {
		if now >= s.until {
			delete(a.shared, file)
		}
	}
	visited := 0
	for file := range a.holds { // from a random place each time
		for h := range a.holdsOn(now, file) {
			if a.crowded() && len(recalls) < recallsPerSweep && h.client.ID.Kind == Opens && h.recallID == 0 {
				r := a.recall(now, file, h, false)
				r.Relinquish = true
				recalls = append(recalls, r)
			}
		}
		if visited++; visited == filesPerSweep {
			break
		}
	}
	return recalls
}
