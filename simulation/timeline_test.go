package simulation

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// timeline returns the plan and all that happened, one line each, in order of beginning.
// If there are problems, it keeps to the object that has the first.
func (r *Result) timeline() string {
	object := anyFile
	if len(r.problems) > 0 {
		object = r.problems[0].object
	}
	type line struct {
		when time.Duration
		text string
	}
	var lines []line
	add := func(about int, when time.Duration, format string, args ...any) {
		if object == anyFile || about == anyFile || about == object {
			lines = append(lines, line{when, fmt.Sprintf(format, args...)})
		}
	}
	for _, when := range r.shutdowns {
		add(anyFile, when, "********** the server is told to stop")
	}
	for _, f := range r.faults {
		add(anyFile, f.Start, "********** %v", f)
	}
	for _, step := range r.Plan.ClockSteps {
		add(anyFile, step.At, "********** the file clock steps to %.6f ahead", r.Plan.clockOffset(step.At).Seconds())
	}
	for _, o := range r.ops {
		add(o.object, o.call, "%v", o)
		if o.writes() && r.wasRescued(o) {
			add(o.object, r.rescued[o.tag], "%10s %v rescues %d", "", o.by, o.tag)
		}
	}
	for _, l := range slices.Concat(slices.Collect(maps.Values(r.landings))...) {
		add(l.file, l.when, "%10s disk gets f%d[%d] := %d", "", l.file, l.cell, l.tag)
	}
	for _, b := range r.rollbacks {
		add(b.file, b.when, "%10s disk loses f%d[%d] = %d", "", b.file, b.cell, b.lost)
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.when, b.when) })
	var b strings.Builder
	b.WriteString(r.Plan.String())
	for _, l := range lines {
		fmt.Fprintf(&b, "%10.6f %s\n", l.when.Seconds(), l.text)
	}
	return b.String()
}
