package server

import (
	"hash/fnv"
	"log/slog"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
)

// delayedWrite is data that a client wrote earlier, and the state of the file that it wrote them on.
type delayedWrite struct {
	offset         uint64
	data           []byte
	modified       time.Time
	revision, size uint64
}

// stamp tells the states of a file apart, even within one tick of its revision.
type stamp struct {
	revision, size uint64
	modified       int64
}

func stampOf(attr *vfs.Attr) stamp {
	return stamp{revisionOf(attr), attr.Size, attr.Modified.UnixNano()}
}

// authorship says whose write-back left a file with that stamp.
type authorship struct {
	author callerID
	stamp  stamp
}

// authors lets a client's write-backs follow each other without waiting for the answers.
// If it forgets a file, the client sees from the modification time that the change was its own.
type authors = recent[objectKey, authorship]

func (c *call) wroteLast(o *object) bool {
	return c.server.coherence.authors.get(o.key()) == authorship{c.callerID(), stampOf(&o.attr)}
}

// writeBack stores delayed data with their time. It reports false if anyone else has
// changed the file: the host's own programs need no hold to do that.
func (c *call) writeBack(o *object, w delayedWrite, sizeLimit uint64) (done bool, err error) {
	if err := c.admitWrite(o, true); err != nil {
		return false, err
	}
	if err := c.needToWriteBack(o); err != nil || len(w.data) == 0 {
		return err == nil, err
	}
	unchanged := revisionOf(&o.attr) == w.revision && o.attr.Size == w.size
	if !unchanged && !c.wroteLast(o) && !c.wasInterrupted(o) {
		c.server.notice(slog.LevelInfo, c.req.Remote.Addr(), "a write-back found its file changed, and is left to its client to judge",
			"export", o.export.path, "inode", o.id.Inode)
		return false, nil
	}
	if err := c.prepareWrite(o, w.offset, w.data, sizeLimit); err != nil {
		return false, err
	}
	raced, err := c.storeWithTime(o, w)
	if err := o.refresh(); err != nil || raced {
		return false, err
	}
	own := o.attr
	c.server.coherence.authors.put(o.key(), authorship{c.callerID(), stampOf(&own)}) // even a failure may have written a part
	if err != nil {
		return false, err
	}
	if err = c.changed(o); !c.wroteLast(o) {
		o.attr = own // the client must not take a later change for its own
	}
	return true, err
}

// storeWithTime writes the data and then sets their time. If a program on the host has
// changed the file's size in between, it reports that, and leaves the time to show it.
func (c *call) storeWithTime(o *object, w delayedWrite) (raced bool, err error) {
	times := vfs.Changes{Accessed: &vfs.NewTime{Time: o.attr.Accessed}, Modified: c.permittedTime(o, w.modified)}
	// A server that does not own the file cannot name its times, and the data matter more.
	marked := o.node.SetAttr(vfs.Changes{Accessed: &vfs.NewTime{Time: c.writeBackMark(o.export.clock.now())}}) == nil
	size := max(o.attr.Size, w.offset+uint64(len(w.data)))
	err = o.node.WriteAt(w.data, int64(w.offset))
	raced = err == nil && o.refresh() == nil && o.attr.Size != size
	if raced {
		times.Modified = nil
	}
	if marked {
		_ = o.node.SetAttr(times)
	}
	return raced, err
}

// needToWriteBack checks the caller's permission. As with an open file, it is enough to have
// had it when the hold was granted: the host may have changed the owner or mode since.
func (c *call) needToWriteBack(o *object) error {
	var granted bool
	c.server.coherence.with(func(a *arbiter.Arbiter, now arbiter.Time) { granted = a.GrantedWriting(now, &o.op, o.who.uid) })
	if granted {
		return c.needWritable(o)
	}
	return c.needData(o, mayWrite)
}

// writeBackMark is the access time that a file has between the storing of a write-back's
// data and of its time. If the server dies there, the mark shows whose change that was.
// Its last six digits name the caller.
func (c *call) writeBackMark(now time.Time) time.Time {
	name := fnv.New32a()
	_, _ = name.Write([]byte(c.callerID().machine))
	return now.Truncate(time.Millisecond).Add(time.Duration(name.Sum32()) % time.Millisecond)
}

// wasInterrupted reports whether o's latest change is a write-back of the caller's that never ended.
func (c *call) wasInterrupted(o *object) bool {
	const leeway = 100 * time.Millisecond // a write moves the change time as it begins
	mark := o.attr.Accessed
	return mark.Equal(c.writeBackMark(mark)) && o.attr.Changed.Sub(mark).Abs() <= leeway
}

// permittedTime keeps a writer who is not the owner, and so may not name a time, from
// making the file older than it was, or much newer than now.
func (c *call) permittedTime(o *object, t time.Time) *vfs.NewTime {
	ahead := t.Sub(o.export.clock.now())
	plausible := ahead < touchTolerance && (ahead > -touchTolerance || !t.Before(o.attr.Modified))
	return &vfs.NewTime{Time: t, Now: !plausible && !c.owns(o)}
}

// extendWriteBack lets the holder of a lease go on writing back, and returns for how long.
func (c *call) extendWriteBack(o *object) (time.Duration, error) {
	grant, err := c.hold(o, arbiter.Request{Mode: arbiter.Writing, WriteBack: true, Continues: true})
	if !grant.Caching {
		return 0, err
	}
	return grant.Term, err
}
