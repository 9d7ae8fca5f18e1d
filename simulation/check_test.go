package simulation

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/spritely-nfs/spritely/client"
)

// searchLimit is the real time that one history may take to check.
const searchLimit = time.Minute

// ErrNotLinearizable is a history that no single machine could have given.
var ErrNotLinearizable = errors.New("not linearizable")

type problem struct {
	object int
	err    error
}

func (r *Result) fail(object int, format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.problems = append(r.problems, problem{object, fmt.Errorf(format, args...)})
}

// Check returns what is wrong with a run, followed by the history of the first object
// concerned. Call it once, outside the bubble.
func (r *Result) Check() error {
	for _, o := range r.ops {
		r.checkError(o)
		if o.changes() && o.ret != never && r.repeats(o) > 0 {
			r.Counts["changes that may be repeated"]++
		}
		if o.writes() && o.err == nil && o.ret != never {
			r.checkFate(o)
		}
	}
	for object := range files + 1 {
		r.checkLinearizable(object)
	}
	if len(r.problems) == 0 {
		return nil
	}
	var errs []error
	for _, p := range r.problems {
		errs = append(errs, p.err)
	}
	return fmt.Errorf("%w\n%s", errors.Join(errs...), r.timeline(r.problems[0].object))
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
		return w.writes() && w.by == o.by && o.concerns(w.object) && w.call < o.ret && r.rescued[w.tag]
	}):
	default:
		r.fail(o.object, "unexpected error: %s", brief(o))
	}
}

// checkFate accounts for a write that succeeded, whether or not anyone looked for it.
func (r *Result) checkFate(w *op) {
	landed, synced := r.landedAt(w), r.syncedAt(w)
	if landed != never && !r.Plan.Clients[w.by.client].plain() && r.inDoubt(w) {
		r.Counts["write-backs across a fault"]++
	}
	diedFirst := synced == never && r.crashed[w.by]
	switch {
	case r.rescued[w.tag]:
		r.Counts["writes rescued"]++
		if !r.cutOff(w, never) {
			r.fail(w.object, "rescued with no fault: %s", brief(w))
		}
		if !diedFirst && !r.toldOfConflict(w, synced) {
			r.fail(w.object, "rescued with no error: %s", brief(w))
		}
	case landed <= synced && landed != never, r.superseded(w, synced):
	case diedFirst && (r.cutOff(w, never) || r.Plan.Clients[w.by.client].plain()):
		r.Counts["writes lost in a crash"]++
	default:
		r.fail(w.object, "lost: %s", brief(w))
	}
	if landed == never || r.Plan.Clients[w.by.client].plain() {
		return
	}
	for _, other := range r.ops {
		if other.writes() && other.object == w.object && other.by != w.by && w.ret < r.landedAt(other) && r.landedAt(other) < landed {
			r.fail(w.object, "%s was written back after the file had changed by %s", brief(w), brief(other))
			return
		}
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
	var history []porcupine.Operation
	for _, o := range r.history(object) {
		history = append(history, porcupine.Operation{Input: o, Call: int64(o.call), Return: int64(o.ret)})
	}
	r.Counts["operations checked"] += len(history)
	switch porcupine.CheckOperationsTimeout(model, history, searchLimit) {
	case porcupine.Ok:
	case porcupine.Unknown:
		r.fail(object, "the history took over %v to check", searchLimit)
	case porcupine.Illegal:
		r.fail(object, "%w: no order explains %s", ErrNotLinearizable, brief(firstUnexplained(history)))
	}
}

// firstUnexplained returns the earliest operation that the longest valid order leaves out.
func firstUnexplained(history []porcupine.Operation) *op {
	_, info := porcupine.CheckOperationsVerbose(model, history, searchLimit)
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
