package conformance

import "time"

var _ = register(
	Check{ID: "spritely.null", Title: "NULL has an empty result", Source: layoutExt, Level: Required, run: func(t *trial) {
		t.dial(extension1).call(procNull2).end()
	}},
	Check{ID: "spritely.stale", Title: "Each call about a removed file is STALE, and nothing more", Source: layoutExt, Level: Required, run: func(t *trial) {
		a := openWriterExt(t, newFileExt(t))
		a.call(procRemove2, t.dir().v2(), "file").status(ok2)
		callExt(a.peer, procOpenExt, a.file, readingSNFS, false, 0).status(stale2).end()
		a.send(delayedExt{data: delayedSNFS}).status(stale2).end()
		callExt(a.peer, procAccessExt, a.file).status(stale2).end()
	}},
	Check{ID: "spritely.status.layout", Title: "STATUS tells a new client that it waits for nothing", Source: layoutExt, Level: Required, run: func(t *trial) {
		askStatusExt(holderNQ(t, extension1), t.top().v2()).notWaiting()
	}},
	Check{ID: "spritely.status.clock", Title: "STATUS has the clock that stamps files", Source: layoutExt, Level: Required, run: func(t *trial) {
		const grain = 2 * time.Second // of the coarsest file systems
		file, c := newFileExt(t), dialNQ(t)
		before := askStatusExt(c.peer, file)
		stamp := c.store(file, 0, "C").mtime.time()
		after := askStatusExt(c.peer, file)
		lag := time.Duration(before.tick.value) + grain
		before.now.seconds.must(!before.now.time().After(stamp.Add(lag)), "no later than the next write's mtime of %d", stamp.Unix())
		after.now.seconds.must(!after.now.time().Before(stamp.Add(-grain)), "no earlier than the last write's mtime of %d", stamp.Unix())
	}},
	Check{ID: "spritely.status.recall", Title: "STATUS tells a client whose call is held up, and no other, whom it waits for", Source: layoutExt, Level: Required, run: func(t *trial) {
		const polls, pause = 20, 250 * time.Millisecond
		file := newFileExt(t)
		a, b := dialNQ(t, file), dialNQ(t)
		a.hold(file, writeLeaseNQ)
		message := b.start(procGetattr2, file)
		a.evicted(file)
		s := askStatusExt(b.peer, file)
		for i := 0; i < polls && !s.wait.isSet(); i++ { // a short wait need not be told
			t.sleep(pause)
			s = askStatusExt(b.peer, file)
		}
		s.wait.is(forRecallExt)
		s.seconds.atLeast(1)
		s.holder.must(len(s.holder.data) > 0, "an address")
		askStatusExt(a.peer, file).notWaiting()
		a.vacate(file)
		b.succeeded(message)
	}},
	Check{ID: "spritely.open.version", Title: "Opening for writing leaves the version and the times alone", Source: layoutExt, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileExt(t))
		first := a.cache(readingSNFS)
		o := a.openExt(writingSNFS)
		o.caching.is(1)
		o.session.continues(first.session)
		o.version.is(first.version.value)
		o.previous.is(first.version.value)
		o.attr.describes(first.attr)
		now := attrstat2(a.call(procGetattr2, a.file))
		for _, times := range [][2]timeval2{{now.mtime, first.attr.mtime}, {now.ctime, first.attr.ctime}} {
			times[0].seconds.is(times[1].seconds.value)
			times[0].useconds.is(times[1].useconds.value)
		}
	}},
	Check{ID: "spritely.open.callback", Title: "An OPEN is an SNFS open, which is called back", Source: layoutExt, Level: Required, run: func(t *trial) {
		file := newFileExt(t)
		a, b := dialSNFS(t, file), dialSNFS(t, file)
		a.openExt(writingSNFS).needSession().caching.is(1)
		b.openAgainst(readingSNFS, bothSNFS, writingSNFS, a).caching.is(0)
	}},
	Check{ID: "spritely.access.layout", Title: "ACCESS gives the rights to a file and to a directory", Source: layoutExt, Level: Required, run: func(t *trial) {
		file, p := newFileExt(t), t.dial(extension1)
		rightsExt(p, file).is(6)
		rightsExt(p, t.dir().v2()).is(7)
	}},
	Check{ID: "spritely.access.users", Title: "ACCESS gives each user the bits of the mode that apply", Source: layoutExt, Level: Required, run: func(t *trial) {
		file, c := newFileExt(t), client2{t.dial(nfs2), t.dir().v2()}
		owner, member, stranger := c.owner(), c.member(), c.stranger()
		c.give(file, 0o651)
		rightsExt(owner.peer, file).is(6)
		rightsExt(member.peer, file).is(5)
		rightsExt(stranger.peer, file).is(1)
	}},
	Check{ID: "spritely.access.no-recall", Title: "ACCESS does not evict a writer", Source: layoutExt, Level: Required, run: func(t *trial) {
		file := newFileExt(t)
		a := dialNQ(t, file)
		a.hold(file, writeLeaseNQ)
		rightsExt(holderNQ(t, extension1), file)
		undisturbedNQ(a.peer)
	}},
	Check{ID: "spritely.explain.cause", Title: "EXPLAIN gives the cause that PERM stood for, to the caller alone", Source: layoutExt, Level: Required, run: func(t *trial) {
		const noDump = 1 // a flag of BSD's, which Spritely cannot store
		file, a := newFileExt(t), dialNQ(t)
		a.call(procSetattr2, noLeaseNQ, file, unset2, -1, -1, unsetSizeNQ, -1, -1, -1, -1, noDump, -1).status(perm2)
		failed := a.xid
		callExt(a.peer, procExplainExt, file, failed).status(opnotsuppExt).end()
		callExt(holderNQ(t, extension1), procExplainExt, file, failed).status(ok2).end()
	}},
	Check{ID: "spritely.explain.nothing", Title: "EXPLAIN adds nothing to a true status, or to an unknown call", Source: layoutExt, Level: Required, run: func(t *trial) {
		needExt(t)
		dir, a := t.dir().v2(), holderNQ(t, nfs2)
		a.call(procRemove2, dir, "missing").status(noent2)
		callExt(a, procExplainExt, dir, a.xid).status(ok2).end()
		callExt(a, procExplainExt, dir, ^a.xid).status(ok2).end()
	}},
)
