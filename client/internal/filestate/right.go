package filestate

import (
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// State is the state of a [Right].
type State uint8

// The states. In the last three the client has writes that the server may lack.
const (
	Uncached State = iota // every use asks the server
	Reading               // the cache may be read
	Writing               // and writes may be delayed
	Dirty                 // and some have been
	Draining              // the cache is not used, but the writes may still be sent
	Lapsed                // they may not, until the right is reclaimed
)

func (s State) String() string {
	return [...]string{"Uncached", "Reading", "Writing", "Dirty", "Draining", "Lapsed"}[s]
}

// Cached reports whether the server would recall the file before anyone else changed
// it, or saw it without the delayed writes.
func (s State) Cached() bool { return s == Reading || s.Delays() }

// Delays reports whether a write may go into the cache.
func (s State) Delays() bool { return s == Writing || s == Dirty }

// Right is a client's right to one file. The zero value is Uncached.
type Right struct {
	state State // as of the latest event; State adds what time has done since

	use  *remote.Term // for using the cache
	send *remote.Term // for sending delayed writes, which outlasts a recall
}

// State returns the state at that time.
func (r *Right) State(now time.Duration) State {
	switch {
	case r.state.Cached() && now < r.use.End():
		return r.state
	case r.state < Dirty:
		return Uncached
	case now < r.send.End():
		return Draining
	}
	return Lapsed
}

// Term returns the term under which the cache is used, which each new grant replaces.
func (r *Right) Term() *remote.Term { return r.use }

// SendUntil returns when the right to send delayed writes ends.
func (r *Right) SendUntil() time.Duration { return r.send.End() }

// Granted takes in a grant. One to read does not extend a right to write, and none
// helps writes that have outlived theirs: others may have had the file in between.
func (r *Right) Granted(now time.Duration, term *remote.Term, write bool) {
	switch state := r.State(now); {
	case write && state.Delays():
		r.use, r.send = longer(r.use, term), longer(r.send, term)
	case state > Reading:
	case write:
		*r = Right{Writing, term, term}
	case state == Reading:
		r.use = longer(r.use, term)
	default:
		*r = Right{Reading, term, nil}
	}
}

// Wrote says that the first write has gone into the cache.
func (r *Right) Wrote() {
	if r.state == Writing {
		r.state = Dirty
	} else {
		*r = Right{state: Lapsed}
	}
}

// Saved says that no delayed write is left.
func (r *Right) Saved() {
	if r.state == Dirty {
		r.state = Writing
	} else {
		*r = Right{}
	}
}

// Recalled ends the use of the cache.
func (r *Right) Recalled() {
	if r.state < Dirty {
		*r = Right{}
	} else if r.state == Dirty {
		r.state, r.use = Draining, nil
	}
}

// Lost ends all rights.
func (r *Right) Lost() {
	if r.state < Dirty {
		*r = Right{}
	} else {
		*r = Right{state: Lapsed}
	}
}

// Reclaimed takes in a new right to send.
func (r *Right) Reclaimed(term *remote.Term) {
	if r.state >= Dirty {
		*r = Right{Draining, nil, term}
	}
}

// Extended takes in the further time to send that the answer to a write-back gives.
func (r *Right) Extended(term *remote.Term) {
	if r.state == Dirty || r.state == Draining {
		r.send = longer(r.send, term)
	}
}

func longer(a, b *remote.Term) *remote.Term {
	if a.End() > b.End() {
		return a
	}
	return b
}
