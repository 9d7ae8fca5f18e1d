package simulation

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash"
	"hash/crc32"
	"math"
	"slices"
	"sync"
	"time"
)

// A file is a row of cells, and each write fills one cell with a tag of its own.
// The first two files fit one call and are read whole. The others span many blocks
// and are read by the cell, as a longer read need not be atomic.
var cellSizes = [...]int{8, 8, 4096, 4096}

const (
	files     = len(cellSizes)
	blocky    = 2     // the smaller of the files that span blocks
	bulk      = 3     // the file that is written in long runs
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

var (
	disk = mountID{client: -1} // the simulation's own look at the backend
	host = mountID{client: -2} // a program on the server's host
)

func (id mountID) String() string {
	switch id {
	case disk:
		return "disk"
	case host:
		return "host"
	}
	return fmt.Sprintf("c%d.%d", id.client, id.life)
}

// op is one call of a program, and its outcome.
type op struct {
	by        mountID
	verb      verb
	object    int
	at        int // a cell, a size in cells, or a name
	count, to int // cells to read; the new name
	tag       tag
	saw       []tag
	modified  time.Time // what a size was given with
	err       error
	call, ret time.Duration // ret is never if the client crashed first

	// These are for an edit on the host.
	before []tag           // what the disk had
	heard  []time.Duration // by when news of it can have reached each client

	// What Result.prepare finds out about a write.
	landed, synced time.Duration // when it first reached the disk, and when the next Sync returned
	inDoubt        bool          // others may have missed it after it returned

	// What Result.history allows the op, for a fault.
	optional       bool  // it may have no effect, and its outcome says nothing
	mayFindNothing bool  // it may succeed because someone else has done the same
	unsure         []tag // the caller's own writes, which prove nothing when it reads them
	anySize        bool  // nor does the size that they gave the file
}

func (o *op) writes() bool { return o.verb == opWrite || o.verb == opAppend }

func (o *op) concerns(file int) bool { return o.object == file || o.object == anyFile }

func (o *op) changes() bool {
	return o.writes() || o.verb == opTruncate || o.verb == opCreate || o.verb == opRemove || o.verb == opRename
}

func (o *op) String() string {
	what := fileName(o.object)
	switch o.verb {
	case opRead:
		what += fmt.Sprintf("[%d:] = %v", o.at, o.saw)
	case opWrite, opAppend:
		what += fmt.Sprintf("[%d] := %d", o.at, o.tag)
	case opSize:
		what += fmt.Sprintf(" %d, modified at %.6f", o.at, o.modified.Sub(epoch).Seconds())
	case opTruncate:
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
	text := fmt.Sprintf("%10s %s %s %s", end, o.by, o.verb, what)
	if o.err != nil {
		text += ": " + o.err.Error()
	}
	return text
}

// landing is a tag reaching the backend. A truncation has no tag, and its cell is the size.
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

	mu          sync.Mutex
	last        time.Duration
	ops         []*op
	writes      map[tag]*op
	edits       []*op           // the changes that the host made
	faults      []Fault         // as they happened
	shutdowns   []time.Duration // when each began
	landings    map[tag][]landing
	truncations []landing
	arrivals    [files][]arrival // in order
	namings     []op             // the changes that the server made to names, each at its call
	rollbacks   []rollback
	lessons     []lesson
	crashed     map[mountID]bool
	rescued     map[tag]time.Duration // when it was put in a recovery directory
	traffic     hash.Hash32
	problems    []problem
}

// epoch is when a synctest bubble, and so a run, begins.
var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func newResult(plan Plan) *Result {
	return &Result{
		Plan: plan, Counts: make(map[string]int), writes: make(map[tag]*op), landings: make(map[tag][]landing),
		crashed: make(map[mountID]bool), rescued: make(map[tag]time.Duration), traffic: crc32.NewIEEE(),
	}
}

// clientOf returns the zero Client for the disk and the host.
func (r *Result) clientOf(o *op) Client {
	if o.by.client < 0 {
		return Client{}
	}
	return r.Plan.Clients[o.by.client]
}

// note runs record under the lock, with the time. No two notes have the same time.
func (r *Result) note(record func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last = max(r.last+1, time.Since(epoch))
	record(r.last)
}

func (r *Result) count(event string, n int) { r.note(func(time.Duration) { r.Counts[event] += n }) }
