package simulation

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/anishathalye/porcupine"
)

// searchLimit is how many steps the search of one history may take. A limit in real
// time would not replay.
const searchLimit = 5_000_000

// limitedModel is one file, or the directory, as a single machine would keep it. A state
// is a tag for each cell, or for each name. It counts its steps, and allows none past the limit.
func limitedModel(steps *int) porcupine.Model {
	return (&porcupine.NondeterministicModel{
		Init:  func() []any { return []any{[]tag(nil)} },
		Equal: func(a, b any) bool { return slices.Equal(a.([]tag), b.([]tag)) },
		Step: func(state, input, _ any) []any {
			if *steps++; *steps > searchLimit {
				return nil
			}
			o := input.(*op)
			next, agrees := step(state.([]tag), o)
			switch {
			case o.optional:
				return []any{state, next}
			case agrees:
				return []any{next}
			}
			return nil
		},
	}).ToModel()
}

// step returns the state after o, and whether o's outcome agrees with it.
func step(state []tag, o *op) (next []tag, agrees bool) {
	if o.object == directory {
		return stepNames(resized(state, names), o)
	}
	if o.object == bulk { // its cells are judged one at a time, and its size not at all
		alone := *o
		alone.at, alone.saw = 0, []tag{tagAt(o.saw, 0)}
		alone.anySize = true
		o = &alone
	}
	switch o.verb {
	case opWrite, opAppend:
		next = resized(state, max(len(state), o.at+1))
		next[o.at] = o.tag
		return next, o.verb == opWrite || o.anySize || o.at == len(state)
	case opTruncate:
		return resized(state, o.at), true
	case opSize:
		return state, o.anySize || o.at == len(state)
	}
	there := state[min(o.at, len(state)):min(o.at+o.count, len(state))]
	for i, t := range o.saw {
		if t != tagAt(there, i) && !slices.Contains(o.unsure, t) {
			return state, false
		}
	}
	return state, len(o.saw) == len(there) || o.anySize && len(o.saw) > len(there)
}

// stepNames may change the state in place.
func stepNames(state []tag, o *op) (next []tag, agrees bool) {
	found := state[o.at]
	switch {
	case o.verb == opList:
		return state, slices.EqualFunc(state[o.at:][:namesEach], o.saw, func(t, listed tag) bool { return min(t, 1) == listed })
	case o.verb == opCreate && found != 0:
		return state, errors.Is(o.err, fs.ErrExist)
	case o.verb == opCreate:
		state[o.at] = o.tag
	case found == 0:
		return state, errors.Is(o.err, fs.ErrNotExist) || o.mayFindNothing && (o.verb == opRemove || state[o.to] != 0)
	case o.verb == opLookup:
		return state, o.tag == found
	case o.verb == opRename:
		state[o.at], state[o.to] = 0, found
	default:
		state[o.at] = 0
	}
	return state, o.err == nil
}

func resized(tags []tag, size int) []tag {
	next := make([]tag, size)
	copy(next, tags)
	return next
}

func tagAt(tags []tag, i int) tag {
	if i < len(tags) {
		return tags[i]
	}
	return 0
}
