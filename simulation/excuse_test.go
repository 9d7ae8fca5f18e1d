package simulation

import (
	"slices"
	"time"
)

// This file holds all that a fault excuses, and excuse_host_test.go all that the host's edits do.
// Each excuse needs something that was injected: what the product says of itself counts for nothing.

const (
	// longestRetry is the longest that a client waits before it tries a silent server again.
	longestRetry = 15 * time.Second

	// longestRecovery is the longest lease, with the server's skew and write slack.
	longestRecovery = 68 * time.Second

	// flushTime is ample for a write-back on a lossy network, with no other fault.
	flushTime = 15 * time.Second
)

// felt returns when a client is back to normal after f. Its retries have backed off
// by no more than it has waited, and a server that crashed first waits out its promises.
func (f Fault) felt() time.Duration {
	end := f.End + min(f.End-f.Start, longestRetry)
	if f.recovers {
		return max(end, f.End+longestRecovery)
	}
	return end
}

// delayedUntil returns the latest that w can have stayed in its client's cache alone,
// had nothing gone wrong.
func (r *Result) delayedUntil(w *op) time.Duration {
	if w.ret == never {
		return never
	}
	c, cells := r.clientOf(w), spans[blocky]
	if c.Bulk {
		cells += spans[bulk]
	}
	delay := c.WriteDelay + c.WriteDelay/16 // a slow clock stretches it
	return min(w.synced, w.ret+delay+flushTime+time.Duration(cells)*r.Plan.cellTime(c))
}

// cutOff reports whether w's client crashed or could not use the server at some time
// between w and until, while w may have been in its cache alone.
func (r *Result) cutOff(w *op, until time.Duration) bool {
	until = min(until, r.delayedUntil(w))
	return slices.ContainsFunc(r.faults, func(f Fault) bool {
		if f.Kind == clientCrash {
			return f.hits(w.by.client) && w.call <= f.Start && f.Start <= until
		}
		return f.hits(w.by.client) && f.Start <= until && w.call <= f.felt()
	})
}

// repeats returns how often the server may have forgotten o while it was outstanding.
func (r *Result) repeats(o *op) (n int) {
	for _, f := range r.faults {
		if f.erasesReplies() && f.hits(o.by.client) && o.call <= f.Start && f.Start <= o.ret {
			n++
		}
	}
	return n
}

// extraCopies returns when a change other than a write may have taken effect, besides as
// its outcome says. The disk must have seen each. A copy that is on its way when the first
// is answered comes later, and may yet wait for a recall.
func (r *Result) extraCopies(o *op) (times []time.Duration) {
	repeats := r.repeats(o)
	if repeats == 0 {
		return nil
	}
	during := func(when time.Duration) bool { return o.call < when && when-longestRecovery < o.ret }
	for _, l := range r.truncations {
		if o.verb == opTruncate && l.file == o.object && l.cell == o.at && during(l.when) {
			times = append(times, l.when)
		}
	}
	for _, n := range r.namings {
		if n.verb == o.verb && n.at == o.at && (o.verb != opRename || n.to == o.to) && during(n.call) {
			times = append(times, n.call)
		}
	}
	if o.err == nil && len(times) > 0 {
		times = times[1:]
	}
	return times[:min(repeats, len(times))]
}

// seemsRepeated reports whether o's client cannot tell if an earlier copy was carried out.
// It does not know when the server went down.
func (r *Result) seemsRepeated(o *op) bool {
	return o.ret-o.call > duplicateMemory || slices.ContainsFunc(r.faults, func(f Fault) bool {
		return f.stopsServer() && f.hits(o.by.client) && o.call <= f.End && f.End <= o.ret
	})
}

func (f Fault) erasesReplies() bool {
	return f.stopsServer() || f.Kind == partition && f.felt()-f.Start > duplicateMemory
}

// mayBeMissed reports whether others may have missed w after it returned.
func (r *Result) mayBeMissed(w *op) bool {
	return r.clientOf(w).plain() || w.ret == never || w.landed > w.ret && (r.cutOff(w, w.landed) || r.metHost(w))
}

// history returns the operations on an object that must be linearizable.
func (r *Result) history(object int) (history []*op) {
	var doubtful []*op
	for _, o := range r.ops {
		if o.object == object && o.writes() && o.err == nil && o.inDoubt {
			doubtful = append(doubtful, o)
		}
	}
	for _, recorded := range r.ops {
		if recorded.object != object || recorded.verb == opOpen || recorded.verb == opClose || recorded.verb == opSync {
			continue
		}
		o := *recorded
		switch {
		case o.err != nil && object != directory: // it must have had no effect
		case o.object == directory && r.sawOldContents(&o):
		case o.writes():
			r.discount(&o, doubtful)
			history = append(history, r.effectsOf(o)...)
		case o.changes():
			for _, when := range r.extraCopies(&o) {
				again := o
				again.optional, again.ret = true, max(o.ret, when)
				history = append(history, &again)
			}
			o.optional, o.mayFindNothing = o.ret == never, o.err == nil && r.seemsRepeated(&o)
			history = append(history, &o)
		case o.ret != never:
			if r.discount(&o, doubtful); !r.sawOldContents(&o) {
				history = append(history, &o)
			}
		}
	}
	return history
}

// effectsOf returns what a write stands for. One in doubt may take effect late or never,
// and the backend's record says which, so the checker need not try both.
func (r *Result) effectsOf(w op) (effects []*op) {
	if r.clientOf(&w).plain() {
		w.ret = w.synced
		for _, b := range r.rollbacks {
			if b.lost == w.tag && b.when < w.ret {
				undo := op{by: disk, verb: opWrite, object: w.object, at: b.cell, tag: b.old, call: b.when, ret: w.ret, optional: true}
				shrink := undo
				shrink.verb, shrink.at = opTruncate, b.size
				effects = append(effects, &undo, &shrink)
			}
		}
	}
	landings, repeats := r.landings[w.tag], r.repeats(&w)
	if len(landings) == 0 && w.inDoubt {
		return effects
	}
	if len(landings) == 0 {
		return append(effects, &w)
	}
	for i, l := range landings[:min(len(landings), 1+repeats)] {
		effect := w
		if w.inDoubt && w.ret == never {
			effect.ret = l.when
		} else if w.inDoubt || i > 0 {
			effect.ret = max(w.ret, l.when)
		}
		if w.inDoubt || repeats > 0 {
			effect.verb, effect.at, effect.optional = opWrite, l.cell, i > 0
		}
		effects = append(effects, &effect)
	}
	return effects
}

// discount marks what o saw of its own client's doubtful writes, while the server lacked them.
func (r *Result) discount(o *op, doubtful []*op) {
	for _, w := range doubtful {
		if w.by != o.by || w.call > o.ret || min(w.landed, w.synced) < o.call {
			continue
		}
		o.unsure = append(o.unsure, w.tag)
		if end := o.at + len(o.saw); w.at+1 == end || w.at >= end && o.verb == opRead && len(o.saw) == o.count {
			o.anySize = true
		}
	}
}
