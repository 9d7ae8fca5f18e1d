package traffic

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
)

const (
	rankingLimit    = 1 << 20 // bytes in a ranking
	rankingOverhead = 200     // of an entry, besides its path
	rankingShown    = 10
)

// ranking finds the busiest files or clients. When it is full it forgets its
// quieter half, so that counts may then be too low.
type ranking struct {
	entries map[subject]*usage
	size    int
	pruned  bool
}

type subject struct {
	host netip.Addr
	path string
}

type usage struct {
	subject
	tally
}

func (r *ranking) of(s subject) *tally {
	entry := r.entries[s]
	if entry == nil {
		if r.entries == nil {
			r.entries = make(map[subject]*usage)
		}
		if r.size > rankingLimit {
			r.prune()
		}
		entry = &usage{subject: s}
		r.entries[s] = entry
		r.size += rankingOverhead + len(s.path)
	}
	return &entry.tally
}

func (r *ranking) prune() {
	r.pruned, r.size = true, 0
	sorted := r.sorted()
	clear(r.entries)
	for _, entry := range sorted {
		if r.size > rankingLimit/2 {
			break
		}
		r.entries[entry.subject] = entry
		r.size += rankingOverhead + len(entry.path)
	}
}

func (r *ranking) sorted() []*usage {
	return slices.SortedFunc(maps.Values(r.entries), func(a, b *usage) int {
		if order := cmp.Or(cmp.Compare(b.Calls, a.Calls), cmp.Compare(b.Bytes, a.Bytes)); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.path, b.path), a.host.Compare(b.host))
	})
}

func (r *ranking) busiest() []*usage { return r.sorted()[:min(len(r.entries), rankingShown)] }
