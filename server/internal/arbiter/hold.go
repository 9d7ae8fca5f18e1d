package arbiter

import "iter"

// hold is one client's standing on one file.
type hold struct {
	next   *hold
	client *Client

	// When a lease ends, and its right to delay writes. For an open, writeExpires
	// is the latest sign of life since a callback.
	expires, writeExpires Time

	recalledAt Time
	recallID   uint64 // zero unless a recall is outstanding

	writer   uint32 // the user who was granted the right to write
	granted  uint32 // the call that made the latest grant
	earliest uint32 // write-backs from before this call belong to a right that has ended

	open   Mode // for SNFS
	caches bool // it may use its cache without asking
	dirty  bool // it may have writes that the server has not

	invalidating bool // the outstanding recall ends its caching
}

// delaysWrites reports whether the holder may make further writes without asking.
func (h *hold) delaysWrites() bool {
	return h.dirty && h.caches && (h.client.ID.Kind == Leases || h.open&Writing != 0)
}

// holdsOn yields the holds that stand, and first drops those that are over.
// Those of dead SNFS clients are kept as fences, but not yielded.
func (a *Arbiter) holdsOn(now Time, file File) iter.Seq[*hold] {
	return func(yield func(*hold) bool) {
		a.removeIf(file, func(h *hold) bool { return a.isOver(now, h) })
		for h := a.holds[file]; h != nil; h = h.next {
			if h.client.state == alive && !yield(h) {
				return
			}
		}
	}
}

// isOver brings a hold up to date, and reports whether nothing is left of it.
func (a *Arbiter) isOver(now Time, h *hold) bool {
	c := h.client
	if !a.isAlive(now, c) {
		isFence := c.state == dead && c.ID.Kind == Opens && (h.caches || h.dirty)
		return !isFence || now > c.expires+fenceLifetime || a.crowded()
	}
	if c.ID.Kind == Leases {
		h.dirty = h.dirty && !a.writeRightOver(now, h.writeExpires)
		h.caches = h.caches && now <= h.expires+a.config.ClockSkew
	} else if h.recallID != 0 && now > h.writeExpires+callbackPatience {
		c.refusing = true
	}
	return !h.caches && !h.dirty && h.open == 0
}

func (a *Arbiter) holdOf(now Time, file File, c *Client) *hold {
	for h := range a.holdsOn(now, file) {
		if h.client == c {
			return h
		}
	}
	return nil
}

// addHold returns a new hold, or nil if the table is full.
func (a *Arbiter) addHold(file File, c *Client, sequence uint32) *hold {
	if a.holdCount >= a.config.MaxHolds {
		return nil
	}
	h := &hold{next: a.holds[file], client: c, granted: sequence}
	a.holds[file] = h
	a.holdCount++
	c.holds++
	return h
}

func (a *Arbiter) removeIf(file File, doomed func(*hold) bool) {
	first := a.holds[file]
	head := first
	for link := &head; *link != nil; {
		if h := *link; doomed(h) {
			*link = h.next
			a.holdCount--
			h.client.holds--
		} else {
			link = &h.next
		}
	}
	switch head {
	case first:
	case nil:
		delete(a.holds, file)
	default:
		a.holds[file] = head
	}
}

// crowded reports whether it is time to win back room in the table.
func (a *Arbiter) crowded() bool { return a.holdCount > a.config.MaxHolds-a.config.MaxHolds/8-1 }

// Fenced reports whether a client lost its hold on the file by falling silent, and
// has not opened or closed the file since.
func (a *Arbiter) Fenced(now Time, file File, id ClientID) bool {
	a.removeIf(file, func(h *hold) bool { return a.isOver(now, h) })
	for h := a.holds[file]; h != nil; h = h.next {
		if h.isFenceFor(id) {
			return true
		}
	}
	return false
}

func (h *hold) isFenceFor(id ClientID) bool { return h.client.state == dead && h.client.ID == id }

// State is a file's state in the terms of the Spritely NFS paper.
type State uint8

// The states.
const (
	Closed State = iota
	ClosedDirty
	OneReader
	OneReaderDirty
	MultipleReaders
	OneWriter
	WriteShared
)

func (s State) String() string {
	return [...]string{"CLOSED", "CLOSED_DIRTY", "ONE_READER", "ONE_RDRDIRTY", "MULT_READERS", "ONE_WRITER", "WRITE_SHARED"}[s]
}

// State derives a file's state from its holds, counting a lease as an open.
func (a *Arbiter) State(now Time, file File) State {
	var readers, writers int
	var dirty bool
	for h := range a.holdsOn(now, file) {
		dirty = dirty || h.dirty
		switch {
		case h.open != 0 && !h.caches:
			return WriteShared
		case h.delaysWrites():
			writers++
		case h.caches:
			readers++
		}
	}
	switch {
	case writers > 0:
		return OneWriter
	case readers > 1:
		return MultipleReaders
	case readers == 1 && dirty:
		return OneReaderDirty
	case readers == 1:
		return OneReader
	case dirty:
		return ClosedDirty
	}
	return Closed
}
