package simulation

import (
	"slices"
	"time"
)

// change is a write or a truncation, as it bears on its file's mtime.
type change struct {
	*op
	over time.Duration // it sets the mtime no later than this
	sure bool          // by then everyone can see that it has, or that a later change has
}

func (r *Result) changesTo(file int) (changes []change) {
	for _, o := range r.ops {
		if o.object != file || !o.changes() || o.err != nil {
			continue
		}
		c := change{op: o, over: o.ret, sure: o.ret != never}
		switch {
		case r.clientOf(o).plain() && o.writes():
			c.over, c.sure = o.synced, o.synced != never
		case o.inDoubt:
			c.over, c.sure = max(o.ret, r.lastCarried(o)), c.sure && o.landed != never
		}
		for _, when := range r.copiesOf(c) {
			c.over = max(c.over, when)
		}
		changes = append(changes, c)
	}
	return changes
}

// copiesOf returns when c took effect again because the server had forgotten it.
func (r *Result) copiesOf(c change) (times []time.Duration) {
	if !c.writes() {
		return r.extraCopies(c.op)
	}
	landings, repeats := r.landings[c.tag], r.repeats(&op{by: c.by, call: c.call, ret: c.over})
	for i := 1; i < min(len(landings), 1+repeats); i++ {
		times = append(times, landings[i].when)
	}
	return times
}

// lastCarried returns the last time that w's mtime can have reached the disk. Every
// part of a write-back has the time of the latest write, whose own data may never follow.
func (r *Result) lastCarried(w *op) (last time.Duration) {
	for _, o := range r.ops {
		if landings := r.landings[o.tag]; o.by == w.by && o.object == w.object && o.writes() && o.call <= w.call && len(landings) > 0 {
			last = max(last, landings[len(landings)-1].when)
		}
	}
	return last
}

// checkTimes demands that each mtime seen is the time of a change that may be the
// file's latest, and that all who see the same change see the same time.
func (r *Result) checkTimes(file int) {
	changes := r.changesTo(file)
	firstSeen := make(map[*op]*op)
	for _, o := range r.ops {
		if o.object != file || o.verb != opSize || o.err != nil || o.ret == never || r.clientOf(o).plain() {
			continue
		}
		from := r.viewedFrom(o)
		latest, changed := latestChanges(changes, from, o.ret)
		if !changed && sameTime(o.modified, epoch.Add(r.Plan.ClockOffset)) {
			continue
		}
		r.Counts["mtimes checked"]++
		if !slices.ContainsFunc(latest, func(c change) bool { return r.couldStamp(c, o.modified) }) {
			r.fail(file, "%s: no change explains %s", wrongTime, brief(o))
			return
		}
		if len(latest) > 1 || latest[0].over > from {
			continue
		}
		switch first := firstSeen[latest[0].op]; {
		case first == nil:
			firstSeen[latest[0].op] = o
		case !sameTime(o.modified, first.modified):
			r.fail(file, "%s: nothing changed between %s and %s", wrongTime, brief(first), brief(o))
			return
		case latest[0].writes() && first.ret < latest[0].landed && latest[0].landed < o.call:
			r.Counts["mtimes compared across a write-back"]++
		}
	}
}

// latestChanges returns the changes that can be the latest at some moment between two
// times, and whether the file has surely been changed at all.
func latestChanges(changes []change, from, to time.Duration) (latest []change, changed bool) {
	var lastSure time.Duration
	for _, c := range changes {
		if c.sure && c.over < from {
			lastSure, changed = max(lastSure, c.call), true
		}
	}
	for _, c := range changes {
		if c.call < to && c.over >= lastSure {
			latest = append(latest, c)
		}
	}
	return latest, changed
}

// sameTime allows for SNFS, which has only microseconds.
func sameTime(a, b time.Time) bool { return a.Sub(b).Abs() < time.Microsecond }
