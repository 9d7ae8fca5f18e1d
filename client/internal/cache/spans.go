package cache

import (
	"iter"
	"slices"
)

// span is the bytes of a block from start up to end.
type span struct{ start, end int }

// spans is a set of bytes: in order, and not touching each other.
type spans []span

func (s spans) add(more span) spans {
	if more.start >= more.end {
		return s
	}
	first := 0
	for first < len(s) && s[first].end < more.start {
		first++
	}
	last := first
	for ; last < len(s) && s[last].start <= more.end; last++ {
		more = span{min(more.start, s[last].start), max(more.end, s[last].end)}
	}
	return slices.Replace(s, first, last, more)
}

func (s spans) addAll(more spans) spans {
	for _, one := range more {
		s = s.add(one)
	}
	return s
}

// cut removes everything from end on.
func (s spans) cut(end int) spans {
	s = slices.DeleteFunc(s, func(one span) bool { return one.start >= end })
	if len(s) > 0 {
		s[len(s)-1].end = min(s[len(s)-1].end, end)
	}
	return s
}

func (s spans) covers(want span) bool {
	return slices.ContainsFunc(s, func(one span) bool { return one.start <= want.start && want.end <= one.end })
}

// gaps yields the parts of within that are not in the set.
func (s spans) gaps(within span) iter.Seq[span] {
	return func(yield func(span) bool) {
		at := within.start
		for _, one := range s {
			if end := min(one.start, within.end); at < end && !yield(span{at, end}) {
				return
			}
			at = max(at, one.end)
		}
		if at < within.end {
			yield(span{at, within.end})
		}
	}
}
