package simulation

import (
	"slices"
	"time"
)

// unawareUntil returns how long a client may go on trusting what it cached before an
// edit on the host: until a recall can have reached it, or its term has ended with no renewal.
func (r *Result) unawareUntil(edit *op, client int) time.Duration {
	until := edit.heard[client]
	for _, f := range r.faults {
		if f.Kind == clientCrash || !f.hits(client) || f.End < edit.call {
			continue
		}
		// A hold outlives a short partition, but any new hold from a restarted server shows the edit.
		if over := max(edit.call, f.Start) + r.Plan.term(r.Plan.Clients[client]); f.stopsServer() || over < f.End {
			until = min(until, over)
		}
	}
	return until
}

// mayMiss reports whether o, which began after an edit on the host, may know nothing of it.
func (r *Result) mayMiss(o, edit *op) bool {
	if o.by.client < 0 || !o.meets(edit) || o.call < edit.call || o.call > r.unawareUntil(edit, o.by.client) {
		return false
	}
	cached := slices.ContainsFunc(r.ops, func(earlier *op) bool {
		return earlier.by == o.by && earlier.object == edit.object && earlier.call < edit.call
	})
	// Another client's change is let through only when the older holds are gone.
	recalled := slices.ContainsFunc(r.ops, func(other *op) bool {
		return other.by != o.by && other.by != host && other.changes() && other.meets(edit) && other.err == nil &&
			edit.call < other.call && other.ret < o.call && (!other.writes() || other.landed < o.call)
	})
	return cached && !recalled
}

// meets reports whether o uses the file or the directory that edit changed.
func (o *op) meets(edit *op) bool {
	if o.object != directory || edit.object != directory {
		return o.object == edit.object
	}
	dir := edit.at / namesEach
	return o.at/namesEach == dir || o.verb == opRename && o.to/namesEach == dir
}

// sawOldContents reports whether o changed nothing, and found just what was there before
// an edit that it may miss. Such a call is left out of the history.
func (r *Result) sawOldContents(o *op) bool {
	if o.ret == never || o.changes() && o.err == nil {
		return false
	}
	return slices.ContainsFunc(r.edits, func(edit *op) bool {
		if !r.mayMiss(o, edit) {
			return false
		}
		old := edit.before
		if o.object == bulk {
			old = []tag{tagAt(old, o.at)}
		}
		_, agrees := step(old, o)
		return agrees
	})
}

// viewedFrom returns the earliest that o may seem to have happened: when it began, or
// before the first edit on the host that it may miss.
func (r *Result) viewedFrom(o *op) time.Duration {
	for _, edit := range r.edits {
		if r.mayMiss(o, edit) {
			return edit.call
		}
	}
	return o.call
}

// metHost reports whether the host changed w's file while w was delayed, or so shortly
// before that w was made on the old contents.
func (r *Result) metHost(w *op) bool {
	until := r.delayedUntil(w)
	if r.wasRescued(w) {
		until = min(until, r.rescued[w.tag])
	} else {
		until = min(until, w.landed)
	}
	return slices.ContainsFunc(r.edits, func(edit *op) bool {
		return edit.object == w.object && edit.call < until && (w.call < edit.call || r.mayMiss(w, edit))
	})
}
