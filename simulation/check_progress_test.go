package simulation

import (
	"slices"
	"time"
)

// callTime is ample for a few round trips and recalls on a network that loses nothing.
const callTime = 10 * time.Second

// cellTime is how long a client may take to move one cell of a large file. That is half
// of what its link could do, with a round trip for every four cells.
func (p *Plan) cellTime(c Client) time.Duration {
	each := (p.Network.Delay + p.Network.Jitter) / 2
	if c.Rate > 0 {
		each += 2 * time.Duration(cellSizes[bulk]) * time.Second / time.Duration(c.Rate)
	}
	return each
}

// checkProgress demands that a call ends soon after the last fault that can have held it up.
// Only data that the disk had not had before earns it time, so sending again earns none.
func (r *Result) checkProgress(o *op) {
	end := o.ret
	if end == never { // its client crashed
		return
	}
	calm := r.calmFrom(o.call, end)
	allowed := callTime
	if end-calm <= allowed {
		return
	}
	if r.Plan.Network.Loss > 0 && slices.ContainsFunc(r.Plan.Clients, func(c Client) bool { return c.Transport == "udp" }) {
		allowed += longestRecovery // a hold whose return is lost has to run out
	}
	allowed += r.transferTime(calm, end)
	if end-calm > allowed {
		r.fail(o.object, "%s: %s took %v with no fault, where the links allow %v", tooSlow, brief(o), end-calm, allowed)
	} else if o.verb == opSync && end-calm > r.Plan.term(r.clientOf(o)) {
		r.Counts["syncs that outlasted a term"]++
	}
}

// transferTime returns how long the links may need for the large files' data between two
// times: for each delayed cell that first reached the disk, and for all of a file that a client
// was reading, since it may read ahead.
func (r *Result) transferTime(from, to time.Duration) (total time.Duration) {
	fetched := make(map[[2]int]bool)
	for _, o := range r.ops {
		if o.by.client < 0 || o.object != bulk && o.object != blocky {
			continue
		}
		each := r.Plan.cellTime(r.clientOf(o))
		whole, reader := time.Duration(spans[o.object])*each, [2]int{o.by.client, o.object}
		switch {
		case o.writes() && max(from, o.ret) < o.landed && o.landed < to:
			total += each
		case o.verb == opRead && o.call < to && from-whole < o.ret && !fetched[reader]:
			fetched[reader] = true
			total += whole
		}
	}
	return total
}

// calmFrom returns when the faults that began before end ceased to hold up a call. Those
// of other clients count, since it may need what they hold.
func (r *Result) calmFrom(call, end time.Duration) time.Duration {
	var calm time.Duration
	for _, f := range r.faults {
		switch {
		case f.Start >= end:
		case f.Kind != clientCrash:
			calm = max(calm, f.felt())
		case r.diedWaiting(f.Client, f.Start): // the call is served in its turn, and may be given a hold
			calm = max(calm, f.Start) + longestRecovery
		default:
			calm = max(calm, f.Start+longestRecovery)
		}
	}
	return max(calm, call)
}

func (r *Result) diedWaiting(client int, when time.Duration) bool {
	return slices.ContainsFunc(r.ops, func(o *op) bool { return o.by.client == client && o.call < when && o.ret == never })
}
