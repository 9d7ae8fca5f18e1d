package simulation

import (
	"math"
	"slices"
	"time"
)

// ClockStep is a leap of the server's file clock, forward or back.
type ClockStep struct{ At, By time.Duration }

// clockOffset returns how far the file clock is ahead of the others.
func (p *Plan) clockOffset(when time.Duration) time.Duration {
	offset := p.ClockOffset
	for _, step := range p.ClockSteps {
		if step.At <= when {
			offset += step.By
		}
	}
	return offset
}

// offsetsBetween returns each offset that the file clock has from one time to another.
func (p *Plan) offsetsBetween(from, to time.Duration) []time.Duration {
	offsets := []time.Duration{p.clockOffset(from)}
	for _, step := range p.ClockSteps {
		if from < step.At && step.At <= to {
			offsets = append(offsets, p.clockOffset(step.At))
		}
	}
	return offsets
}

// lesson is what the server can know of the file clock from then on. A backend shows
// its clock only in the changes made to it, and a new server has made none.
type lesson struct{ when, offset time.Duration }

// readingLife is how long a client goes by one reading of the server's clock.
const readingLife = time.Minute

// couldStamp reports whether a change can have given its file that mtime.
func (r *Result) couldStamp(c change, modified time.Time) bool {
	// The server stamps a change that it is sent at once. SNFS has only microseconds, and the
	// history spreads out what happens in one instant.
	from, to, tolerance := c.call, c.ret, 10*time.Microsecond
	if r.clientOf(c.op).plain() || c.ret == never || r.repeats(c.op) > 0 {
		to = c.over
	}
	offsets := r.Plan.offsetsBetween(from, to)
	if spec := r.clientOf(c.op); c.writes() && c.by != host && !spec.plain() && c.landed > c.call && (c.landed > c.ret || c.ret == never) {
		age := time.Duration(float64(readingLife) / (1 + min(spec.Drift, 0)))
		path := r.Plan.pathDelay(spec)
		tolerance = path + time.Duration(math.Abs(spec.Drift)*float64(age))
		offsets = r.offsetsTold(from-age-2*path, to)
	}
	return slices.ContainsFunc(offsets, func(offset time.Duration) bool {
		when := modified.Sub(epoch) - offset
		return from-tolerance <= when && when-tolerance <= to
	})
}

// offsetsTold returns each offset that the server can have shown a client between two times.
func (r *Result) offsetsTold(from, to time.Duration) []time.Duration {
	offsets := r.Plan.offsetsBetween(from, to)
	for i, l := range r.lessons {
		if l.when <= to && (i+1 == len(r.lessons) || r.lessons[i+1].when > from) && !slices.Contains(offsets, l.offset) {
			offsets = append(offsets, l.offset)
		}
	}
	return offsets
}

// pathDelay is the longest that a small message takes one way, behind a link's queue.
func (p *Plan) pathDelay(c Client) time.Duration {
	const queue, tick = 64 << 10, 10 * time.Millisecond // the client also allows for a coarse clock
	delay := p.Network.Delay + p.Network.Jitter + tick
	if c.Rate > 0 {
		delay += queue * time.Second / time.Duration(c.Rate)
	}
	return delay
}
