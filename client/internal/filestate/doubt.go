package filestate

import (
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// maxTimes is how many times are remembered. No new write is delayed while one is in
// doubt, so there are seldom more than two.
const maxTimes = 64

// Doubt is what a client's own calls may have done to a file that has delayed writes,
// since it last knew the file's attributes for sure. The zero value is nothing.
type Doubt struct {
	times []time.Time // that write-backs carried
	end   uint64      // of the furthest of them
	size  *uint64     // that the file may have been cut to
	other bool        // a change that leaves the data alone
}

// Sent notes write-backs that carry that time and reach that far.
func (d *Doubt) Sent(modified time.Time, end uint64) {
	if !slices.ContainsFunc(d.times, modified.Equal) {
		d.times = append(d.times[max(len(d.times)-maxTimes+1, 0):], modified)
	}
	d.end = max(d.end, end)
}

// Truncated notes a change of size.
func (d *Doubt) Truncated(size uint64) { d.size = &size }

// Touched notes any other change.
func (d *Doubt) Touched() { d.other = true }

// Any reports whether anything is in doubt.
func (d *Doubt) Any() bool { return d.other || d.size != nil || len(d.times) > 0 }

// Explains reports whether a file can have gone from known to found without anyone else
// writing to it. The delayed writes begin at offset first.
//
// Any write moves the modification time to the present, except a write-back, which sets
// it to the time that it carries. So that time shows who wrote last, also after a crash,
// and whichever way the server's clock has gone.
func (d *Doubt) Explains(known, found *vfs.Attr, first uint64) bool {
	switch {
	case found.Size >= known.Size && found.Size <= max(known.Size, d.end) &&
		slices.ContainsFunc(d.times, func(sent time.Time) bool { return isStoredAs(sent, found.Modified) }):
		return true
	case d.size != nil && found.Size == *d.size && first >= found.Size:
		return true
	case found.Size != known.Size || !found.Modified.Equal(known.Modified):
		return false
	}
	// A program may have written and then put the time back, or another client may have sent
	// the rest of a write-back. That is ruled out if something else accounts for the change,
	// which our own write-backs do not, and harmless if the delayed writes replace nothing.
	return d.other || d.size != nil || first >= found.Size ||
		found.Mode != known.Mode || found.UID != known.UID || found.GID != known.GID || found.Links != known.Links
}

// isStoredAs allows for file systems that keep only so much of a time.
func isStoredAs(sent, found time.Time) bool {
	unit := time.Microsecond
	if found.Nanosecond() == 0 {
		unit = 2 * time.Second
	} else if found.Nanosecond()%int(10*time.Millisecond) == 0 {
		unit = 10 * time.Millisecond
	}
	lost := sent.Sub(found)
	return lost >= 0 && lost < unit
}

// Exclusive is a stretch of time in which nobody else could change a file. It stands in
// for [Doubt.Explains] on a server whose write-backs carry no time.
type Exclusive struct {
	From  time.Duration // when the file's known change time was first seen
	Until time.Duration
}

// Covers reports whether the latest change must have come within the stretch. The
// server's clock read at least the known change time at its start.
func (e Exclusive) Covers(known, found *vfs.Attr) bool {
	const drift = 20 // one part in this, which is more than the server allows our clock
	window, since := e.Until-e.From, found.Changed.Sub(known.Changed)
	return since >= 0 && since <= window-window/drift
}
