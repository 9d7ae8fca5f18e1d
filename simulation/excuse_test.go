package simulation

import (
	"slices"
	"time"
)

// This file holds all that a fault excuses. Each excuse needs an injected fault: what
// the product says of itself counts for nothing.

const (
	// longestRetry is the longest that a client waits before it tries a silent server again.
	longestRetry = 15 * time.Second

	// longestRecovery is the longest lease, with the server's skew and write slack.
	longestRecovery = 68 * time.Second

	// flushTime is ample for a write-back on a lossy network, with no other fault.
	flushTime = 15 * time.Second
)

// felt returns when a client is back to normal after f. Its retries have backed off
// by no more than it has waited, and a restarted server first waits out its promises.
func (f Fault) felt() time.Duration {
	end := f.end + min(f.end-f.start, longestRetry)
	if f.kind == serverCrash {
		return max(end, f.end+longestRecovery)
	}
	return end
}

// cutOff reports whether w's client crashed or could not use the server at some time
// between w and until, while w may have been in its cache alone.
func (r *Result) cutOff(w *op, until time.Duration) bool {
	delay := r.Plan.Clients[w.by.client].WriteDelay
	if w.ret != never {
		until = min(until, r.syncedAt(w), w.ret+delay+delay/16+flushTime) // a slow clock stretches the delay
	}
	return slices.ContainsFunc(r.Plan.Faults, func(f Fault) bool {
		if f.kind == clientCrash {
			return f.hits(w.by.client) && w.call <= f.start && f.start <= until
		}
		return f.hits(w.by.client) && f.start <= until && w.call <= f.felt()
	})
}

// repeats returns how often the server may have forgotten o while it was outstanding.
func (r *Result) repeats(o *op) (n int) {
	for _, f := range r.Plan.Faults {
		forgets := f.kind == serverCrash || f.kind == partition && f.felt()-f.start > duplicateMemory
		if forgets && f.hits(o.by.client) && o.call <= f.start && f.start <= o.ret {
			n++
		}
	}
	return n
}

// syncedAt returns when the first Sync after w returned, with or without an error.
func (r *Result) syncedAt(w *op) time.Duration {
	first := never
	for _, o := range r.ops {
		if o.verb == opSync && o.by == w.by && o.concerns(w.object) && o.call > w.ret {
			first = min(first, o.ret)
		}
	}
	return first
}

func (o *op) concerns(file int) bool { return o.object == file || o.object == anyFile }

func (r *Result) landedAt(w *op) time.Duration {
	if found := r.landings[w.tag]; len(found) > 0 {
		return found[0].when
	}
	return never
}

// inDoubt reports whether others may have missed w after it returned.
func (r *Result) inDoubt(w *op) bool {
	if r.Plan.Clients[w.by.client].plain() {
		return true
	}
	landed := r.landedAt(w)
	return w.ret == never || landed > w.ret && r.cutOff(w, landed)
}

// history returns the operations on an object that must be linearizable.
func (r *Result) history(object int) (history []*op) {
	var doubtful []*op
	for _, o := range r.ops {
		if o.object == object && o.writes() && o.err == nil && r.inDoubt(o) {
			doubtful = append(doubtful, o)
		}
	}
	for _, recorded := range r.ops {
		o := *recorded
		switch {
		case o.object != object, o.verb == opOpen, o.verb == opClose, o.verb == opSync:
		case o.err != nil && object != directory: // it must have had no effect
		case o.writes():
			r.discount(&o, doubtful)
			history = append(history, r.effectsOf(o, slices.Contains(doubtful, recorded))...)
		case o.changes():
			again := o
			again.optional = true
			history = append(history, slices.Repeat([]*op{&again}, r.repeats(&o))...)
			o.optional = o.ret == never
			history = append(history, &o)
		case o.ret != never:
			r.discount(&o, doubtful)
			history = append(history, &o)
		}
	}
	return history
}

// effectsOf returns what a write stands for. One in doubt may take effect late or never,
// and the backend's record says which, so the checker need not try both.
func (r *Result) effectsOf(w op, inDoubt bool) (effects []*op) {
	if r.Plan.Clients[w.by.client].plain() {
		w.ret = r.syncedAt(&w)
		for _, b := range r.rollbacks {
			if b.lost == w.tag && b.when < w.ret {
				undo := op{by: disk, verb: opWrite, object: w.object, at: b.cell, tag: b.old, call: b.when, ret: w.ret, optional: true}
				shrink := undo
				shrink.verb, shrink.at = opTruncate, b.size
				effects = append(effects, &undo, &shrink)
			}
		}
	}
	landings := r.landings[w.tag]
	if len(landings) == 0 && inDoubt {
		return effects
	}
	if len(landings) == 0 {
		return append(effects, &w)
	}
	for i, l := range landings[:min(len(landings), 1+r.repeats(&w))] {
		effect := w
		if inDoubt && w.ret == never {
			effect.ret = l.when
		} else if inDoubt {
			effect.ret = max(w.ret, l.when)
		}
		if inDoubt || r.repeats(&w) > 0 {
			effect.verb, effect.at, effect.optional = opWrite, l.cell, i > 0
		}
		effects = append(effects, &effect)
	}
	return effects
}

// discount marks what o saw of its own client's doubtful writes, while the server lacked them.
func (r *Result) discount(o *op, doubtful []*op) {
	for _, w := range doubtful {
		if w.by != o.by || w.call > o.ret || min(r.landedAt(w), r.syncedAt(w)) < o.call {
			continue
		}
		o.unsure = append(o.unsure, w.tag)
		if end := o.at + len(o.saw); w.at+1 == end || w.at >= end && o.verb == opRead && len(o.saw) == o.count {
			o.anySize = true
		}
	}
}
