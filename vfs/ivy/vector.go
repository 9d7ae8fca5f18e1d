package ivy

import (
	"cmp"
	"maps"
	"slices"
	"unique"

	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// A newcomer is refused once there are maxParticipants. Nothing keeps several from
	// taking the last place at once, so readers allow for more.
	maxParticipants = 256
	maxLogs         = 2 * maxParticipants

	maxNameLength = 64
)

// vector says how many of each participant's records have been seen.
type vector map[string]uint64

// stamp names a record: its author, and its number in the author's log, from 1.
type stamp struct {
	author string
	number uint64
}

func (v vector) covers(s stamp) bool { return v[s.author] >= s.number }

func (v vector) sum() (total uint64) {
	for _, count := range v {
		total += count
	}
	return total
}

// position is a record's place in the order that all participants agree on. A record
// has seen more than any that it has seen, so it comes after them. Concurrent records
// that have seen equally many are ordered by name.
type position struct {
	seen   uint64
	author string
}

func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.seen, other.seen), cmp.Compare(p.author, other.author))
}

func (v vector) encode(e *xdr.Encoder) {
	e.ArrayLen(len(v), maxLogs)
	for _, author := range slices.Sorted(maps.Keys(v)) {
		stamp{author, v[author]}.encode(e)
	}
}

func decodeVector(d *xdr.Decoder) vector {
	v := make(vector)
	for range d.ArrayLen(maxLogs, 12) {
		s := decodeStamp(d)
		v[s.author] = s.number
	}
	return v
}

func (s stamp) encode(e *xdr.Encoder) {
	e.String(s.author, maxNameLength)
	e.Uint64(s.number)
}

func decodeStamp(d *xdr.Decoder) stamp {
	return stamp{unique.Make(d.String(maxNameLength)).Value(), d.Uint64()} // each extent has one
}
