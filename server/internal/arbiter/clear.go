package arbiter

// Op is one operation's use of one file. The caller sets the exported fields, and
// keeps the Op in place from Enter to Leave.
type Op struct {
	File     File
	Client   *Client
	Sequence uint32 // of the call, if the client is Ordered

	// Opening marks an SNFS OPEN, whose sharing shows in the opens themselves.
	Opening bool

	next      *Op
	changes   bool
	disturbed bool
}

// Need is what an operation needs of other clients' caches.
type Need uint8

// The needs.
const (
	ToRead    Need = iota // that they hold no unsent writes
	ToExclude             // that they hold nothing, so that the caller may cache writes
	ToChange              // the same, because the operation changes the file
)

// Decision is the outcome of Clear.
type Decision struct {
	Blocked bool
	Recalls []Recall // those that are new, and have to be delivered
}

// Enter begins an operation. Until Leave, nobody else is granted what conflicts with it.
func (a *Arbiter) Enter(op *Op) {
	op.next = a.ops[op.File]
	a.ops[op.File] = op
	for other := op.next; other != nil; other = other.next {
		op.disturbed = op.disturbed || other.changes && other.Client != op.Client
	}
}

// Leave ends an operation.
func (a *Arbiter) Leave(op *Op) {
	first := a.ops[op.File]
	switch {
	case first == op && op.next == nil:
		delete(a.ops, op.File)
	case first == op:
		a.ops[op.File] = op.next
	default:
		for first.next != op {
			first = first.next
		}
		first.next = op.next
	}
}

// Changing reports whether an operation is changing the file.
func (a *Arbiter) Changing(file File) bool {
	for op := a.ops[file]; op != nil; op = op.next {
		if op.changes {
			return true
		}
	}
	return false
}

// Clear decides whether an operation may go ahead.
func (a *Arbiter) Clear(now Time, op *Op, need Need) (d Decision) {
	var own *hold
	for h := range a.holdsOn(now, op.File) {
		switch {
		case h.client == op.Client:
			own = h
		case h.dirty || h.caches && need != ToRead:
			d.Blocked = true
			if h.recallID == 0 {
				d.Recalls = append(d.Recalls, a.recall(now, op.File, h, need != ToRead || h.delaysWrites()))
			}
		}
	}
	a.noteSharing(now, op, need, d)
	if !d.Blocked && need == ToChange {
		a.beginChange(now, op, own)
	}
	return d
}

func (a *Arbiter) beginChange(now Time, op *Op, own *hold) {
	op.changes = true
	for other := a.ops[op.File]; other != nil; other = other.next {
		other.disturbed = other.disturbed || other.Client != op.Client
	}
	if own != nil && own.dirty && !own.outOfTime(now) {
		// More may be on the way, so the slack starts again.
		own.writeExpires = max(own.writeExpires, now-a.config.ClockSkew)
		if !own.client.refusing {
			own.client.expires = max(own.client.expires, now-a.config.ClockSkew)
		}
	}
	a.recovery.noteChange(now, a.config.WriteSlack)
}

func (h *hold) outOfTime(now Time) bool { return h.recallID != 0 && now > h.recalledAt+maxOvertime }

// MayWriteBack reports whether the client still has the right under which it
// delayed the writes that op carries.
func (a *Arbiter) MayWriteBack(now Time, op *Op) bool {
	c := op.Client
	if c == nil {
		return false
	}
	h := a.holdOf(now, op.File, c)
	if h == nil && c.ID.Kind == Leases && now < a.recovery.leasesUntil {
		return true // its lease was lost in the crash, and nobody has had the file since
	}
	return h != nil && h.dirty && !c.overtaken(op.Sequence, h.earliest)
}

// GrantedWriting reports whether op's client holds a right to write that was given to that user.
func (a *Arbiter) GrantedWriting(now Time, op *Op, user uint32) bool {
	h := a.holdOf(now, op.File, op.Client)
	return h != nil && h.dirty && h.writer == user
}

// sharing is a file on which a conflict was seen lately.
type sharing struct {
	until     Time // it is not cachable before then
	changedAt Time
	lastUser  *Client
	conflicts int
}

// forbids reports whether the sharing keeps a client from caching. One conflict may
// be only a file changing hands, after which our own clients may cache it at once.
// BSD's expect to be told not to.
func (s *sharing) forbids(now Time, c *Client) bool {
	return s != nil && now < s.until && (s.conflicts > 1 || !c.Ordered)
}

// noteSharing keeps a file uncachable while clients take turns at it and one of them writes.
// This also keeps a blocked operation from being overtaken by new grants.
func (a *Arbiter) noteSharing(now Time, op *Op, need Need, d Decision) {
	conflict := d.Blocked && !op.Opening
	s := a.shared[op.File]
	if s == nil {
		if !conflict || len(a.shared) >= maxShared {
			return
		}
		s = &sharing{changedAt: now - quietPeriod}
		a.shared[op.File] = s
	}
	if now >= s.until {
		s.conflicts = 0
	}
	if conflict && len(d.Recalls) > 0 {
		s.conflicts++
	}
	if need == ToChange {
		s.changedAt = now
	}
	if conflict || now < s.until && op.Client != s.lastUser && now < s.changedAt+quietPeriod {
		s.until = now + quietPeriod
	}
	s.lastUser = op.Client
}
