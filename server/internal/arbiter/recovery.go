package arbiter

import "time"

// Promises is how long clients may go on relying on what a server has told them.
type Promises struct {
	// Leases and Sessions are the time left, margins included.
	Leases, Sessions time.Duration

	// Clients are the SNFS clients with a session. Once all have reopened their
	// files, Sessions need not be waited out.
	Clients []ClientID
}

type recovery struct {
	leasesUntil, latest Time
	sessionsUntil       Time
	awaited             map[ClientID]bool
}

func newRecovery(p Promises) recovery {
	r := recovery{leasesUntil: p.Leases, latest: p.Leases + maxOvertime, sessionsUntil: p.Sessions, awaited: make(map[ClientID]bool)}
	for _, id := range p.Clients {
		r.awaited[id] = true
	}
	return r
}

// noteChange makes recovery last until write-backs have subsided.
func (r *recovery) noteChange(now Time, slack time.Duration) {
	if now < r.leasesUntil {
		r.leasesUntil = min(max(r.leasesUntil, now+slack), r.latest)
	}
}

func (r *recovery) awaitsSessions(now Time) bool { return len(r.awaited) > 0 && now < r.sessionsUntil }

// Recovering reports whether promises of the previous run may still be relied on.
// Until then only write-backs and reopens are safe.
func (a *Arbiter) Recovering(now Time) bool {
	return a.AwaitsWriteBacks(now) || a.recovery.awaitsSessions(now)
}

// RecoveryLeft returns how long recovery lasts, unless clients come back or write back.
func (a *Arbiter) RecoveryLeft(now Time) time.Duration {
	left := max(a.recovery.leasesUntil-now, 0)
	if a.recovery.awaitsSessions(now) {
		left = max(left, a.recovery.sessionsUntil-now)
	}
	return left
}

// AwaitsWriteBacks reports whether leases of the previous run may still be held.
func (a *Arbiter) AwaitsWriteBacks(now Time) bool { return now < a.recovery.leasesUntil }

// Awaits reports whether a client may still reopen its files.
func (a *Arbiter) Awaits(now Time, id ClientID) bool {
	return a.recovery.awaitsSessions(now) && a.recovery.awaited[id]
}

// Reopen restores an open of the previous run, with its right to cache.
func (a *Arbiter) Reopen(now Time, file File, c *Client, sequence uint32, mode Mode) (restored bool) {
	if c == nil || mode == 0 || !a.Awaits(now, c.ID) {
		return false
	}
	var own *hold
	for h := range a.holdsOn(now, file) {
		if h.client == c {
			own = h
		} else if h.dirty || h.caches && mode&Writing != 0 {
			return false
		}
	}
	if own == nil {
		if own = a.addHold(file, c, sequence); own == nil {
			return false
		}
		own.earliest = sequence - longAgo // write-backs that are being resent stay good
	}
	own.open, own.caches, own.dirty = own.open|mode, true, own.dirty || mode&Writing != 0
	return true
}

// Reopened says that a client has reopened all that it means to.
func (a *Arbiter) Reopened(id ClientID) { delete(a.recovery.awaited, id) }

// Outstanding returns how long the promises of this run and the previous one may
// still be relied on. It leaves Clients empty.
func (a *Arbiter) Outstanding(now Time) Promises {
	p := Promises{Leases: max(a.recovery.leasesUntil-now, 0)}
	if a.recovery.awaitsSessions(now) {
		p.Sessions = a.recovery.sessionsUntil - now
	}
	for _, c := range a.clients {
		left := c.expires + a.config.Margin() - now
		switch {
		case c.ID.Kind == Opens:
			p.Sessions = max(p.Sessions, left)
		case c.holds > 0:
			p.Leases = max(p.Leases, left)
		}
	}
	return p
}
