package arbiter

import (
	"net/netip"
	"time"
)

// Kind is the protocol that a client holds files by.
type Kind uint8

// The kinds.
const (
	Leases Kind = iota // NQNFS
	Opens              // SNFS
)

// ClientID tells holders apart.
type ClientID struct {
	Kind    Kind
	Addr    netip.Addr
	Stamp   uint32
	Machine string
}

// Client is one session of a holder. A nil *Client stands for all who hold nothing.
type Client struct {
	ID      ClientID
	Session uint64

	// Ordered says that the client numbers its calls in order, so that a call
	// that was overtaken can be recognised.
	Ordered bool

	// Contact is for the arbiter's user.
	Contact any

	expires  Time // of the session; for leases, of the longest one
	holds    int
	state    clientState
	refusing bool // it ignores a callback, so its session is left to run out
}

type clientState uint8

const (
	alive clientState = iota
	dead              // it fell silent, and may not know what it has lost
	gone              // it said goodbye
)

// Find returns the live session of a holder, or nil.
func (a *Arbiter) Find(now Time, id ClientID) *Client {
	c := a.clients[id]
	if c == nil || !a.isAlive(now, c) {
		return nil
	}
	return c
}

// Join is Find, but starts a session if there is none. It returns nil if there are too many.
func (a *Arbiter) Join(now Time, id ClientID) *Client {
	c := a.Find(now, id)
	if c == nil && len(a.clients) < maxClients {
		a.lastID++
		c = &Client{ID: id, Session: a.lastID, expires: now}
		a.clients[id] = c
	}
	if c != nil && id.Kind == Leases {
		c.expires = max(c.expires, now)
	}
	return c
}

// Renew extends an SNFS session, and returns for how long the client may trust it.
func (a *Arbiter) Renew(now Time, c *Client) time.Duration {
	if c == nil || c.refusing || !a.isAlive(now, c) {
		return 0
	}
	c.expires = now + a.config.SessionTerm
	return a.config.SessionTerm
}

// Goodbye ends all holds of a client that has nothing more to write.
func (a *Arbiter) Goodbye(now Time, id ClientID) {
	delete(a.recovery.awaited, id)
	if c := a.Find(now, id); c != nil {
		a.end(c, gone)
	}
}

// Alive reports whether a session still stands.
func (a *Arbiter) Alive(now Time, c *Client) bool { return a.isAlive(now, c) }

func (a *Arbiter) isAlive(now Time, c *Client) bool {
	if c.state == alive && a.writeRightOver(now, c.expires) {
		a.end(c, dead)
	}
	return c.state == alive
}

// end leaves the client's holds to be pruned, so that it costs the same however many there are.
func (a *Arbiter) end(c *Client, state clientState) {
	c.state = state
	delete(a.clients, c.ID)
}

// writeRightOver applies NQNFS's three conditions to a right that expired at that time:
// the clocks' skew has passed, no write has come within the slack (each moves the
// expiry), and no call is waiting to be served.
func (a *Arbiter) writeRightOver(now, expires Time) bool {
	end := expires + a.config.Margin()
	return now > end && (now > a.lastBusy || now > end+maxOvertime)
}

// overtaken reports whether a call was made before the one numbered than.
func (c *Client) overtaken(sequence, than uint32) bool {
	return c.Ordered && int32(sequence-than) < 0
}
