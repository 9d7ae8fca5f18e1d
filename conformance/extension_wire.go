package conformance

import "time"

const layoutExt = "internal/extension/extension.x"

// The procedures of Spritely's extension program.
const (
	procStatusExt = 1 + iota
	procOpenExt
	procWritebackExt
	procAccessExt
	procExplainExt
)

const (
	opnotsuppExt = 45
	forRecallExt = 2
	maxHolderExt = 64
)

// needExt skips the check if the server lacks the program.
func needExt(t *trial) {
	if _, err := t.addressOf(t.ctx, extension1, t.transport); err != nil {
		t.skip("%v", err)
	}
}

// newFileExt returns a file that holds "contents".
func newFileExt(t *trial) raw {
	needExt(t)
	return t.dir().file("file", "contents").v2()
}

// callExt calls the program on a socket that was opened for another, as the same holder.
func callExt(p *peer, procedure int, args ...any) *reply {
	defer func(own service) { p.service = own }(p.service)
	p.service = extension1
	return p.call(procedure, args...)
}

// statusExt is the result of STATUS.
type statusExt struct {
	now                         timeNQ
	tick, wait, seconds, holder field
}

func askStatusExt(p *peer, file raw) (s statusExt) {
	r := callExt(p, procStatusExt, file).status(ok2)
	s.now = timeNQ{r.word("now.seconds"), r.word("now.nanoseconds").atMost(999_999_999)}
	s.tick = r.word("tick")
	r.word("memory")
	r.flag("maps_users")
	s.wait, s.seconds, s.holder = r.word("wait"), r.word("seconds"), r.opaque("holder", maxHolderExt)
	r.end()
	return s
}

func (s statusExt) notWaiting() {
	s.wait.is(0)
	s.seconds.is(0)
	s.holder.equals(nil)
}

func (t timeNQ) time() time.Time {
	return time.Unix(int64(t.seconds.value), int64(t.nanoseconds.value))
}

func rightsExt(p *peer, object raw) field {
	r := callExt(p, procAccessExt, object).status(ok2)
	rights := r.word("rights")
	r.end()
	return rights
}

// writerExt is a client that writes one file back, under a lease or under an open.
type writerExt struct {
	*peer
	file    raw
	session bool

	// take gets the right to cache, or skips the check if nobody may. giveUp ends it.
	take   func(writing bool)
	giveUp func()
}

func leaseWriterExt(t *trial, file raw) writerExt {
	c := dialNQ(t, file)
	return writerExt{
		peer: c.peer, file: file,
		take: func(writing bool) {
			if writing {
				c.hold(file, writeLeaseNQ)
			} else {
				c.hold(file, readLeaseNQ)
			}
		},
		giveUp: func() {
			c.vacate(file)
			t.sleep(momentNQ(c.peer)) // VACATED has no reply
		},
	}
}

func openWriterExt(t *trial, file raw) writerExt {
	c := dialSNFS(t, file)
	return writerExt{
		peer: c.peer, file: file, session: true,
		take: func(writing bool) {
			mode := readingSNFS
			if writing {
				mode = writingSNFS
			}
			c.openExt(mode).needSession().caching.is(1)
		},
		giveUp: func() { c.close(readingSNFS|writingSNFS, true) },
	}
}

func (c *clientSNFS) openExt(mode int) openedSNFS {
	return readOpenSNFS(callExt(c.peer, procOpenExt, c.file, mode, false, 0))
}

// delayedExt is data, and the state of the file that they were written on.
type delayedExt struct {
	rev, size            uint64
	seconds, nanoseconds uint32
	offset               uint64
	data                 string
}

// delayExt returns a write on the file as it is now. Nobody may hold the file for writing.
func delayExt(t *trial, file raw) delayedExt {
	a := dialNQ(t).getattr(file)
	return delayedExt{rev: a.rev.value, size: a.size.value, seconds: 1_000_000_000, nanoseconds: 123_456_000, data: delayedSNFS}
}

func (w writerExt) send(d delayedExt) *reply {
	return callExt(w.peer, procWritebackExt, w.file, w.session, 0, d.rev, d.size, d.seconds, d.nanoseconds, d.offset, d.data)
}

// writtenExt is the result of WRITEBACK.
type writtenExt struct {
	changed, before, duration field
	attr                      fattrNQ
}

func (w writerExt) writeBack(d delayedExt) writtenExt {
	r := w.send(d).status(ok2)
	return writtenExt{r.flag("changed"), r.hyper("before"), r.word("duration"), lastAttrNQ(r)}
}

// leaves gives the file up, and ends the check unless another client then reads those contents.
func (w writerExt) leaves(contents string) {
	w.giveUp()
	dialNQ(w.trial).contents(w.file, 0).equals([]byte(contents))
}
