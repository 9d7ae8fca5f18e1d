package simulation

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

// A file is a row of cells, and each write fills one cell with a tag of its own.
// The first two files fit one call and are read whole. The last spans many blocks
// and is read by the cell, as a longer read need not be atomic.
var cellSizes = [...]int{8, 8, 4096}

const (
	files     = len(cellSizes)
	directory = files // the object that all names are in, as a rename joins directories
	anyFile   = -1

	directories = 2
	namesEach   = 3
	names       = directories * namesEach

	never = time.Duration(math.MaxInt64)
)

func fileName(file int) string { return fmt.Sprintf("f%d", file) }

// tag tells apart the writes to cells, and the files made under names. Zero is a hole, or no file.
type tag uint32

const torn = tag(math.MaxUint32)

func (t tag) fill(file int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(t)), cellSizes[file]/4)
}

func tagsIn(file int, data []byte) (tags []tag) {
	for cell := range slices.Chunk(data, cellSizes[file]) {
		if len(cell) == cellSizes[file] && bytes.Equal(cell[4:], cell[:len(cell)-4]) {
			tags = append(tags, tag(binary.BigEndian.Uint32(cell)))
		} else {
			tags = append(tags, torn)
		}
	}
	return tags
}

type verb string

const (
	opOpen     verb = "open"
	opClose    verb = "close"
	opRead     verb = "read"
	opSize     verb = "size"
	opWrite    verb = "write"
	opAppend   verb = "append"
	opTruncate verb = "truncate"
	opSync     verb = "sync"
	opCreate   verb = "create"
	opRemove   verb = "remove"
	opRename   verb = "rename"
	opLookup   verb = "lookup"
	opList     verb = "list"
)

// mountID is one life of a client.
type mountID struct{ client, life int }

// disk stands for the simulation's own look at the backend.
var disk = mountID{client: -1}

// op is one call of a program, and its outcome.
type op struct {
	by        mountID
	verb      verb
	object    int
	at        int // a cell, a size in cells, or a name
	count, to int // cells to read; the new name
	tag       tag
	saw       []tag
	err       error
	call, ret time.Duration // ret is never if the client crashed first

	// What Result.history allows the op, for a fault.
	optional bool  // it may have no effect, and its outcome says nothing
	unsure   []tag // the caller's own writes, which prove nothing when it reads them
	anySize  bool  // nor does the size that they gave the file
}

func (o *op) writes() bool { return o.verb == opWrite || o.verb == opAppend }

func (o *op) changes() bool {
	return o.writes() || o.verb == opTruncate || o.verb == opCreate || o.verb == opRemove || o.verb == opRename
}

func (o *op) String() string {
	who, what := fmt.Sprintf("c%d.%d", o.by.client, o.by.life), fileName(o.object)
	if o.by == disk {
		who = "disk"
	}
	switch o.verb {
	case opRead:
		what += fmt.Sprintf("[%d:] = %v", o.at, o.saw)
	case opWrite, opAppend:
		what += fmt.Sprintf("[%d] := %d", o.at, o.tag)
	case opSize, opTruncate:
		what += fmt.Sprintf(" %d", o.at)
	case opCreate, opLookup:
		what = fmt.Sprintf("n%d: %d", o.at, o.tag)
	case opRemove:
		what = fmt.Sprintf("n%d", o.at)
	case opRename:
		what = fmt.Sprintf("n%d to n%d", o.at, o.to)
	case opList:
		what = fmt.Sprintf("n%d on = %v", o.at, o.saw)
	default:
		if o.object == anyFile {
			what = "all"
		}
	}
	end := "no answer"
	if o.ret != never {
		end = fmt.Sprintf("%.6f", o.ret.Seconds())
	}
	text := fmt.Sprintf("%10s %s %s %s", end, who, o.verb, what)
	if o.err != nil {
		text += ": " + o.err.Error()
	}
	return text
}

// landing is a tag reaching the backend.
type landing struct {
	when       time.Duration
	file, cell int
	tag        tag
}

// rollback is what a crash did to a cell that was not synced.
type rollback struct {
	when       time.Duration
	file, cell int
	lost, old  tag
	size       int
}

// Result is the record of a run.
type Result struct {
	Plan   Plan
	Counts map[string]int // of the events that make a run worth having

	mu        sync.Mutex
	began     time.Time
	last      time.Duration
	ops       []*op
	landings  map[tag][]landing
	rollbacks []rollback
	crashed   map[mountID]bool
	rescued   map[tag]bool // found in a recovery directory
	problems  []problem
}

// note runs record under the lock, with the time. No two notes have the same time.
func (r *Result) note(record func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last = max(r.last+1, time.Since(r.began))
	record(r.last)
}

func (r *Result) count(event string, n int) { r.note(func(time.Duration) { r.Counts[event] += n }) }

// Timeline returns the plan and all that happened, one line each, in order of beginning.
func (r *Result) Timeline() string { return r.timeline(anyFile) }

func (r *Result) timeline(object int) string {
	type line struct {
		when time.Duration
		text string
	}
	var lines []line
	add := func(about int, when time.Duration, text string) {
		if object == anyFile || about == anyFile || about == object {
			lines = append(lines, line{when, text})
		}
	}
	for _, f := range r.Plan.Faults {
		add(anyFile, f.start, "********** "+f.String())
	}
	for _, o := range r.ops {
		add(o.object, o.call, o.String())
	}
	for _, l := range slices.Concat(slices.Collect(maps.Values(r.landings))...) {
		add(l.file, l.when, fmt.Sprintf("%10s disk gets f%d[%d] := %d", "", l.file, l.cell, l.tag))
	}
	for _, b := range r.rollbacks {
		add(b.file, b.when, fmt.Sprintf("%10s disk loses f%d[%d] = %d", "", b.file, b.cell, b.lost))
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.when, b.when) })
	var b strings.Builder
	b.WriteString(r.Plan.String())
	for _, l := range lines {
		fmt.Fprintf(&b, "%10.6f %s\n", l.when.Seconds(), l.text)
	}
	return b.String()
}
