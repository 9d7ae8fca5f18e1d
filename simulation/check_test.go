package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/spritely-nfs/spritely/client"
)

// The message of a problem begins with the property that was broken.
const (
	notLinearizable = "not linearizable"
	needlessRescue  = "needless rescue"
	overwritten     = "newer data overwritten"
	wrongTime       = "wrong mtime"
	tooSlow         = "too slow"
)

type problem struct {
	object int
	text   string
}

func (r *Result) fail(object int, format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.problems = append(r.problems, problem{object, fmt.Sprintf(format, args...)})
}

// Check judges a run. Call it once, outside the bubble.
func (r *Result) Check() report {
	r.prepare()
	for _, o := range r.ops {
		r.checkError(o)
		r.checkProgress(o)
		if o.changes() && o.ret != never && r.repeats(o) > 0 {
			r.Counts["changes that may be repeated"]++
		}
		if o.writes() && o.by != host && o.err == nil && o.ret != never {
			r.checkFate(o)
			r.checkOverwrites(o)
		}
	}
	for object := range files + 1 {
		r.checkLinearizable(object)
	}
	for file := range files {
		r.checkTimes(file)
	}
	verdict := report{Counts: r.Counts, Digest: fmt.Sprintf("%08x", r.traffic.Sum32())}
	for _, p := range r.problems {
		verdict.Problems = append(verdict.Problems, p.text)
	}
	return verdict
}

func brief(o *op) string {
	return fmt.Sprintf("%q", fmt.Sprintf("%.6f %s", o.call.Seconds(), strings.TrimSpace(o.String())))
}

// checkError allows the errors that the model judges, and conflicts that kept their data.
func (r *Result) checkError(o *op) {
	switch {
	case o.err == nil:
	case o.object == directory && o.verb != opList && (errors.Is(o.err, fs.ErrExist) || errors.Is(o.err, fs.ErrNotExist)):
	case errors.Is(o.err, client.ErrConflict) && slices.ContainsFunc(r.ops, func(w *op) bool {
		return w.writes() && w.by == o.by && o.concerns(w.object) && w.call < o.ret && r.wasRescued(w)
	}):
	default:
		r.fail(o.object, "unexpected error: %s", brief(o))
	}
}

func (r *Result) wasRescued(w *op) bool { return r.rescued[w.tag] != 0 }

// checkFate accounts for a write that succeeded, whether or not anyone looked for it.
func (r *Result) checkFate(w *op) {
	plain := r.clientOf(w).plain()
	if w.landed != never && !plain && w.inDoubt {
		r.Counts["write-backs across a fault"]++
	}
	diedFirst := w.synced == never && r.crashed[w.by]
	switch {
	case r.wasRescued(w):
		r.checkRescue(w)
		if !diedFirst && !r.toldOfConflict(w, w.synced) {
			r.fail(w.object, "rescued with no error: %s", brief(w))
		}
	case w.landed <= w.synced && w.landed != never, r.superseded(w, w.synced):
	case diedFirst && (r.cutOff(w, never) || plain):
		r.Counts["writes lost in a crash"]++
	default:
		r.fail(w.object, "lost: %s", brief(w))
	}
}

// checkRescue demands that someone else really changed the file, between the last
// moment at which w's client was sure of it and the rescue.
func (r *Result) checkRescue(w *op) {
	switch {
	case r.metHost(w):
		r.Counts["writes rescued from the host"]++
	case !r.changedByAnother(w, w.call, r.rescued[w.tag]):
		r.fail(w.object, "%s: nobody else changed the file after %s", needlessRescue, brief(w))
	case !r.cutOff(w, never):
		r.fail(w.object, "%s: no fault kept the server from recalling %s", needlessRescue, brief(w))
	default:
		r.Counts["writes rescued"]++
	}
}

// changedByAnother reports whether, between two times, the disk got or lost a change
// to o's file that was not made by o's mount.
func (r *Result) changedByAnother(o *op, from, to time.Duration) bool {
	arrivals := r.arrivals[o.object]
	first, _ := slices.BinarySearchFunc(arrivals, from+1, func(a arrival, t time.Duration) int { return cmp.Compare(a.when, t) })
	for _, a := range arrivals[first:] {
		if a.when > to {
			break
		}
		if a.by != o.by {
			return true
		}
	}
	return slices.ContainsFunc(r.rollbacks, func(b rollback) bool {
		return b.file == o.object && from < b.when && b.when <= to && b.lost != 0 && r.writes[b.lost].by != o.by
	})
}

// checkOverwrites forbids a delayed write to land, or land again, on a file that someone
// else has changed since it was made. Nothing excuses that.
func (r *Result) checkOverwrites(w *op) {
	landings := r.landings[w.tag]
	if len(landings) == 0 || r.clientOf(w).plain() {
		return
	}
	if last := landings[len(landings)-1].when; last > w.ret && r.changedByAnother(w, w.ret, last) {
		r.fail(w.object, "%s: %s was written back at %.6f, after someone else's change", overwritten, brief(w), last.Seconds())
	}
}

func (r *Result) toldOfConflict(w *op, by time.Duration) bool {
	return slices.ContainsFunc(r.ops, func(o *op) bool {
		return o.by == w.by && o.concerns(w.object) && errors.Is(o.err, client.ErrConflict) && o.ret > w.call && o.call < by
	})
}

// superseded reports whether w's own client overwrote it or cut it off before then.
func (r *Result) superseded(w *op, before time.Duration) bool {
	return slices.ContainsFunc(r.ops, func(o *op) bool {
		return o != w && o.by == w.by && o.object == w.object && o.err == nil && o.ret > w.call && o.call < before &&
			(o.verb == opWrite && o.at == w.at || o.verb == opTruncate && o.at <= w.at)
	})
}

func (r *Result) checkLinearizable(object int) {
	parts := [][]*op{r.history(object)}
	if object == bulk {
		parts = byCell(parts[0])
	}
	for _, part := range parts {
		var history []porcupine.Operation
		for _, o := range part {
			history = append(history, porcupine.Operation{Input: o, Call: int64(o.call), Return: int64(o.ret)})
		}
		r.Counts["operations checked"] += len(history)
		steps := 0
		switch ok := len(history) == 0 || porcupine.CheckOperations(limitedModel(&steps), history); {
		case steps > searchLimit:
			r.fail(object, "the history of object %d has too many orders to try", object)
		case !ok:
			r.fail(object, "%s: no order explains %s", notLinearizable, brief(firstUnexplained(history)))
		}
	}
}

// byCell splits the bulk file's history. A fault leaves hundreds of its writes in doubt
// at once, and they have too many orders to try.
func byCell(history []*op) [][]*op {
	parts := make([][]*op, spans[bulk])
	for _, o := range history {
		switch o.verb {
		case opWrite:
			parts[o.at] = append(parts[o.at], o)
		case opRead:
			for i := range min(o.count, spans[bulk]) {
				one := *o
				one.at, one.count, one.saw = o.at+i, 1, o.saw[min(i, len(o.saw)):]
				parts[one.at] = append(parts[one.at], &one)
			}
		}
	}
	return parts
}

// firstUnexplained returns the earliest operation that the longest valid order leaves out.
func firstUnexplained(history []porcupine.Operation) *op {
	_, info := porcupine.CheckOperationsVerbose(limitedModel(new(0)), history, 0)
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) {
			longest = order
		}
	}
	var first *op
	for i, operation := range history {
		if o := operation.Input.(*op); !slices.Contains(longest, i) && (first == nil || o.ret < first.ret) {
			first = o
		}
	}
	return first
}
