// Package arbiter decides who may cache which file.
//
// It is a pure state machine: events and the time go in, decisions and recalls come
// out. It has no sockets, goroutines, locks or clock.
//
// An NQNFS lease and an SNFS open are both a hold on a file. A lease has its own
// expiry; an open lasts as long as its client's session. Plain NFS holds nothing,
// but is checked against the holds of others like everyone else.
//
// Each operation on a file goes Enter, Clear, perhaps Grant, and Leave. If Clear
// blocks, the caller leaves, delivers the recalls, waits, and starts again.
package arbiter

import "time"

// Time is a reading of a clock that never goes back, and starts at zero.
type Time = time.Duration

const (
	// quietPeriod is how long a file must go without write-sharing before it is cachable again.
	quietPeriod = 5 * time.Second

	// writeBackWindow is how much longer each write-back lets its client go on.
	writeBackWindow = 10 * time.Second

	// callbackPatience is how long a live SNFS client may leave a callback unanswered
	// without writing anything back.
	callbackPatience = time.Minute

	// maxOvertime bounds how long write-backs or overload can put off the end of
	// a hold, or of recovery.
	maxOvertime = 10 * time.Minute

	// fenceLifetime is how long the holds of a dead SNFS client are remembered.
	fenceLifetime = time.Hour

	// longAgo is a number of calls by which none is ever overtaken.
	longAgo = 1 << 30

	maxClients = 1 << 14
	maxShared  = 1 << 16
)

// Config is the arbiter's constants. Every field must be set.
type Config struct {
	MaxTerm     time.Duration // of a lease
	SessionTerm time.Duration // of an SNFS session, from its latest renewal
	ClockSkew   time.Duration // how far a client's clock may fall behind in one term
	WriteSlack  time.Duration // how long a write may take to arrive
	MaxHolds    int
}

// File names a file.
type File struct {
	Export, Inode uint64
	Generation    uint32
}

// Mode is a set of the uses of a file.
type Mode uint8

// The uses.
const (
	Reading Mode = 1 << iota
	Writing
)

// Arbiter is the table of holds. It is not safe for concurrent use.
type Arbiter struct {
	config Config

	holds     map[File]*hold // each the head of a list
	holdCount int
	ops       map[File]*Op // likewise
	shared    map[File]*sharing
	clients   map[ClientID]*Client

	lastID   uint64 // of sessions and recalls
	lastBusy Time
	recovery recovery
	stopping bool // see RecallAll
}

// New returns an empty arbiter that honours the promises of the server's previous run.
func New(config Config, promised Promises) *Arbiter {
	return &Arbiter{
		config: config, lastBusy: -1, recovery: newRecovery(promised),
		holds: make(map[File]*hold), ops: make(map[File]*Op),
		shared: make(map[File]*sharing), clients: make(map[ClientID]*Client),
	}
}

// NoteBusy says that calls are queueing for a worker. A write-back may be among
// them, so no right to write ends at such a moment.
func (a *Arbiter) NoteBusy(now Time) { a.lastBusy = now }

// Holds returns the size of the table.
func (a *Arbiter) Holds() int { return a.holdCount }

// Held reports whether anyone may be caching the file.
func (a *Arbiter) Held(now Time, file File) bool {
	for h := range a.holdsOn(now, file) {
		if h.caches || h.dirty {
			return true
		}
	}
	return false
}

// Margin is how long after its term a hold may still be relied on.
func (c Config) Margin() time.Duration { return c.ClockSkew + c.WriteSlack }
