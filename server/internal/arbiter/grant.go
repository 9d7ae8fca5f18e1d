package arbiter

import "time"

// Request asks for a lease, or opens a file.
type Request struct {
	Mode Mode          // Reading or Writing
	Term time.Duration // of a lease

	// WriteBack asks only for the right to send delayed writes, briefly. It is given
	// even on a file that is being shared, since the writes have been made already.
	WriteBack bool

	User uint32

	// Continues says that a WriteBack request only extends a right that still stands.
	Continues bool
}

// Grant is the answer to a Request.
type Grant struct {
	Caching bool
	Term    time.Duration // of a lease; for an open, see Renew

	// Inconsistent says that a dead client may have had writes that never arrived.
	Inconsistent bool
}

// Grant answers a request made by an operation that has been cleared, ToExclude or
// ToChange if the request is for Writing. It never waits and never fails: at worst
// the client is told not to cache.
func (a *Arbiter) Grant(now Time, op *Op, request Request) Grant {
	c := op.Client
	g := Grant{Term: min(request.Term, a.config.MaxTerm)}
	if request.WriteBack {
		g.Term, request.Mode = writeBackWindow, Writing
	}
	if c == nil || !a.isAlive(now, c) {
		return g
	}
	h := a.holdOf(now, op.File, c)
	if c.ID.Kind == Opens {
		g.Inconsistent = a.settleFences(op.File, c.ID, request.Mode)
	}
	if h != nil {
		request.Mode |= h.open // SNFS enables caching for a file, not for one open of it
	}
	g.Caching = !c.refusing && a.mayCache(now, op, request) && (h == nil || !h.outOfTime(now))
	if c.ID.Kind == Leases && !g.Caching {
		return g // an earlier lease stands, since this answer may never arrive
	}
	if h == nil {
		if h = a.addHold(op.File, c, op.Sequence); h == nil {
			g.Caching = false
			return g
		}
	}
	a.record(now, op, h, request, g)
	return g
}

func (a *Arbiter) mayCache(now Time, op *Op, request Request) bool {
	writes := request.Mode&Writing != 0
	if op.disturbed {
		return false
	}
	for h := range a.holdsOn(now, op.File) {
		switch {
		case h.recallID != 0 && !request.WriteBack:
			return false
		case h.client == op.Client:
		case h.dirty || writes && h.caches:
			return false
		case !request.WriteBack && (h.open&Writing != 0 || writes && h.open != 0):
			return false
		}
	}
	if request.WriteBack {
		return true
	}
	for other := a.ops[op.File]; other != nil && writes; other = other.next {
		if other.Client != op.Client {
			return false
		}
	}
	return !a.shared[op.File].forbids(now, op.Client) && !a.Recovering(now) && !a.stopping
}

// record enters a grant in its hold. Rights only grow here: they end by recall,
// release or expiry, so a call that was overtaken cannot take one away.
func (a *Arbiter) record(now Time, op *Op, h *hold, request Request, g Grant) {
	c := h.client
	if c.ID.Kind == Opens && !request.WriteBack {
		h.open |= request.Mode
	}
	if !c.overtaken(op.Sequence, h.granted) {
		h.granted = op.Sequence
	}
	if !g.Caching {
		return
	}
	if !request.WriteBack {
		h.caches, h.expires = true, max(h.expires, now+g.Term)
	}
	if request.Mode&Writing != 0 {
		// A client that asks for the right anew has given up on its earlier write-backs.
		sending := request.WriteBack && (op.changes || request.Continues)
		if anew := request.WriteBack && !sending; !h.dirty || anew && !c.overtaken(op.Sequence, h.earliest) {
			h.earliest = op.Sequence
			if sending { // in recovery, where write-backs come in any order
				h.earliest -= longAgo
			}
		}
		if int32(op.Sequence-h.earliest) > longAgo { // so that the numbers never wrap round to it
			h.earliest = op.Sequence - longAgo
		}
		if h.dirty = true; !request.Continues {
			h.writer = request.User
		}
	}
	if c.ID.Kind == Leases {
		if request.Mode&Writing != 0 {
			h.writeExpires = max(h.writeExpires, now+g.Term)
		}
		c.expires = max(c.expires, now+g.Term)
	}
}

// settleFences lifts an opener's own fence, and reports whether another dead client
// may have had unsent writes. That warning ends when the file is next opened for writing.
func (a *Arbiter) settleFences(file File, opener ClientID, mode Mode) (inconsistent bool) {
	a.removeIf(file, func(h *hold) bool { return h.isFenceFor(opener) })
	for h := a.holds[file]; h != nil; h = h.next {
		if h.client.state == dead && h.dirty {
			inconsistent = true
			if mode&Writing != 0 {
				h.dirty, h.caches = false, true // still a fence
			}
		}
	}
	return inconsistent
}

// Vacate ends a lease, at its holder's word.
func (a *Arbiter) Vacate(now Time, file File, c *Client, sequence uint32) {
	a.removeIf(file, func(h *hold) bool {
		return h.client == c && !c.overtaken(sequence, h.granted) || a.isOver(now, h)
	})
}

// Close ends some uses of an open file. A writer is taken to have unsent writes
// unless it says that it is clean.
func (a *Arbiter) Close(now Time, file File, c *Client, sequence uint32, mode Mode, clean bool) {
	if c == nil {
		return
	}
	a.removeIf(file, func(h *hold) bool { return h.isFenceFor(c.ID) })
	if h := a.holdOf(now, file, c); h != nil && !c.overtaken(sequence, h.granted) {
		h.narrow(h.open&^mode, clean)
		a.holdOf(now, file, c) // prunes it
	}
}

func (h *hold) narrow(open Mode, clean bool) {
	h.open = open
	h.caches = h.caches && open != 0
	h.dirty = h.dirty && (!clean || h.delaysWrites())
}
