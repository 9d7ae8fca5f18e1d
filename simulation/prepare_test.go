package simulation

import (
	"cmp"
	"slices"
	"time"
)

// arrival is a change to a file reaching the disk.
type arrival struct {
	when time.Duration
	by   mountID
}

// prepare works out what became of each change, for the checks to use.
func (r *Result) prepare() {
	var syncs []*op
	for _, o := range r.ops {
		if o.verb == opSync {
			syncs = append(syncs, o)
		}
	}
	for _, o := range r.ops {
		switch {
		case o.writes():
			o.landed, o.synced = never, syncedAt(o, syncs)
			for _, l := range r.landings[o.tag] {
				o.landed = min(o.landed, l.when)
				r.arrivals[o.object] = append(r.arrivals[o.object], arrival{l.when, o.by})
			}
		case o.verb == opTruncate:
			for _, l := range r.truncations {
				if l.file == o.object && l.cell == o.at && o.call < l.when && l.when < o.ret {
					r.arrivals[o.object] = append(r.arrivals[o.object], arrival{l.when, o.by})
				}
			}
		}
	}
	for _, arrivals := range r.arrivals {
		slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.when, b.when) })
	}
	for _, w := range r.writes {
		w.inDoubt = r.mayBeMissed(w)
	}
}

// syncedAt returns when the first Sync after w returned, with or without an error.
func syncedAt(w *op, syncs []*op) time.Duration {
	first := never
	for _, o := range syncs {
		if o.by == w.by && o.concerns(w.object) && o.call > w.ret {
			first = min(first, o.ret)
		}
	}
	return first
}
