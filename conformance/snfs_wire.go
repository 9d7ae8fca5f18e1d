package conformance

import "slices"

const (
	paperSNFS  = "Srinivasan and Mogul, Spritely NFS (1989)"
	layoutSNFS = "snfs/snfs.x"
)

// The procedures that SNFS adds to NFS version 2.
const (
	procOpenSNFS = 18 + iota
	procCloseSNFS
	procCallbackSNFS
	procKeepaliveSNFS
	procReopenSNFS
	procWritebackSNFS
	procGoodbyeSNFS
)

// The bits of a mode.
const (
	readingSNFS = 1
	writingSNFS = 2
)

const expiredSNFS = 500

// demandSNFS is what a callback asks for.
type demandSNFS struct{ writeback, invalidate uint64 }

var (
	writeBackSNFS  = demandSNFS{writeback: 1}
	invalidateSNFS = demandSNFS{invalidate: 1}
	bothSNFS       = demandSNFS{1, 1}
)

type sessionSNFS struct{ epoch, id, term field }

func readSessionSNFS(r *reply) sessionSNFS {
	return sessionSNFS{r.hyper("epoch"), r.hyper("session id"), r.word("term")}
}

func (s sessionSNFS) continues(earlier sessionSNFS) {
	s.epoch.is(earlier.epoch.value)
	s.id.is(earlier.id.value)
	s.term.isNot(0)
}

// openedSNFS is the result of OPEN.
type openedSNFS struct {
	caching, inconsistent, version, previous field
	session                                  sessionSNFS
	attr                                     fattr2
}

func readOpenSNFS(r *reply) openedSNFS {
	r.status(ok2)
	o := openedSNFS{
		r.flag("cache_enabled"), r.flag("inconsistent"), r.hyper("current_version"), r.hyper("previous_version"),
		readSessionSNFS(r), attr2(r),
	}
	r.end()
	return o
}

// clientSNFS is one client, which works on one file. It makes a call at a time, so its
// sequence is always 0.
type clientSNFS struct {
	*peer
	file     raw
	opening  raw      // an OPEN whose reply has not been read
	answered []uint32 // the xids of callbacks, which may be repeated
}

// newFileSNFS returns a file that holds "contents", or skips the check if the server has no SNFS.
func newFileSNFS(t *trial) raw {
	const procUnavail = 3
	// An OPEN without arguments can open nothing.
	if p := t.dial(nfs2); p.exchange(p.message(procOpenSNFS)).acceptance().value == procUnavail {
		t.skip("SNFS is not served: OPEN is PROC_UNAVAIL")
	}
	return t.dir().file("file", "contents").v2()
}

// dialSNFS returns a new client, which says goodbye when the check ends.
func dialSNFS(t *trial, file raw) *clientSNFS {
	c, top := &clientSNFS{peer: holderNQ(t, nfs2), file: file}, t.top().v2()
	t.cleanup(func() { c.call(procGoodbyeSNFS, top) })
	// An OPEN that a failed check left waiting succeeds once the others have gone, so this runs last.
	t.cleanups = slices.Insert(t.cleanups, 0, func() {
		if c.opening != nil {
			c.replyWithin(c.opening, c.timeout)
			c.call(procGoodbyeSNFS, top)
		}
	})
	return c
}

// pairSNFS returns two clients of a new file.
func pairSNFS(t *trial) (a, b *clientSNFS) {
	file := newFileSNFS(t)
	return dialSNFS(t, file), dialSNFS(t, file)
}

func (c *clientSNFS) start(procedure int, args ...any) raw {
	message := c.message(procedure, args...)
	c.send(message)
	return message
}

func (c *clientSNFS) open(mode int) openedSNFS {
	return readOpenSNFS(c.call(procOpenSNFS, c.file, mode, false, 0))
}

// cache opens the file, which must be cachable.
func (c *clientSNFS) cache(mode int) openedSNFS {
	o := c.open(mode).needSession()
	o.caching.is(1)
	return o
}

// needSession skips the check if the server lets no client cache.
func (o openedSNFS) needSession() openedSNFS {
	if o.caching.value == 0 && o.session.term.value == 0 {
		o.caching.reply.trial.skip("the server lets no client cache: its sessions have no term")
	}
	return o
}

func (c *clientSNFS) close(mode int, clean bool) {
	c.call(procCloseSNFS, c.file, mode, clean, 0).status(ok2).end()
}

// leaveDirty makes the client the last writer of a closed file.
func (c *clientSNFS) leaveDirty() {
	c.cache(writingSNFS)
	c.close(writingSNFS, false)
}

// readDirty makes the client the last writer of a file that it has open for reading.
func (c *clientSNFS) readDirty() {
	c.leaveDirty()
	c.cache(readingSNFS)
}

func (c *clientSNFS) writeBack(data string) *reply {
	return c.call(procWritebackSNFS, c.file, 0, 0, data)
}

func (c *clientSNFS) keepAlive() sessionSNFS {
	r := c.call(procKeepaliveSNFS, c.file).status(ok2)
	session := readSessionSNFS(r)
	r.flag("reopen").is(0)
	r.end()
	return session
}

func (c *clientSNFS) undisturbed() { undisturbedNQ(c.peer, c.answered...) }

const delayedSNFS = "delayed data"

// yieldTo checks that another's call brings that callback, and waits for the answer.
// If told to, the client writes delayedSNFS back first.
func (c *clientSNFS) yieldTo(other *peer, message raw, demand demandSNFS, stillOpen int) {
	r, xid := serverCallNQ(c.peer, "CALLBACK", procCallbackSNFS)
	skipAuthNQ(r)
	r.fixed("file handle", handleSize2).equals(c.file)
	r.word("writeback").is(demand.writeback)
	r.word("invalidate").is(demand.invalidate)
	r.word("relinquish").is(0)
	r.end()
	if demand.writeback == 1 {
		attrstat2(c.writeBack(delayedSNFS))
	}
	heldBackNQ(other, message, "the callback is answered")
	c.answered = append(c.answered, xid)
	c.send(pack(xid, 1, 0, authNone, 0, stillOpen))
}

// openAgainst opens the file, which must bring each holder that callback.
func (c *clientSNFS) openAgainst(mode int, demand demandSNFS, stillOpen int, holders ...*clientSNFS) openedSNFS {
	c.opening = c.start(procOpenSNFS, c.file, mode, false, 0)
	for _, holder := range holders {
		holder.yieldTo(c.peer, c.opening, demand, stillOpen)
	}
	o := readOpenSNFS(c.replyTo(c.opening).accepted())
	c.opening = nil
	if demand.writeback == 1 {
		o.attr.size.is(uint64(len(delayedSNFS)))
	}
	o.inconsistent.is(0)
	return o
}
