package conformance

import "time"

var _ = register(
	Check{ID: "snfs.open.layout", Title: "OPEN returns a session and the file's attributes", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		o := a.cache(readingSNFS)
		o.inconsistent.is(0)
		o.session.term.isNot(0)
		o.attr.describes(attrstat2(a.call(procGetattr2, a.file)))
	}},
	Check{ID: "snfs.open.stale", Title: "OPEN of a removed file is STALE, and nothing more", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		a.call(procRemove2, t.dir().v2(), "file").status(ok2)
		a.call(procOpenSNFS, a.file, readingSNFS, false, 0).status(stale2).end()
	}},
	Check{ID: "snfs.version.open", Title: "Opening for writing makes a new version, and for reading does not", Source: paperSNFS + ", section 3", Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		version := a.cache(readingSNFS).version
		a.cache(readingSNFS).version.is(version.value)
		for range 5 {
			o := a.cache(writingSNFS)
			o.previous.is(version.value)
			version = o.version.atLeast(version.value + 1)
		}
	}},
	Check{ID: "snfs.version.plain", Title: "A write by plain NFS to a closed file makes a new version", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a, plain := pairSNFS(t)
		before := a.cache(readingSNFS).version
		a.close(readingSNFS, true)
		plain.call(procWrite2, a.file, 0, 0, 0, "C").status(ok2)
		a.open(readingSNFS).version.atLeast(before.value + 1)
	}},
	Check{ID: "snfs.close.clean", Title: "A writer that closes clean is not called back", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a, b := pairSNFS(t)
		a.cache(writingSNFS)
		a.close(writingSNFS, true)
		b.cache(writingSNFS)
		a.undisturbed()
	}},
	Check{ID: "snfs.callback.no-longer-open", Title: "A callback's answer can close the file", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a, b := pairSNFS(t)
		a.cache(writingSNFS)
		b.openAgainst(readingSNFS, bothSNFS, 0, a).caching.is(1)
	}},
	Check{ID: "snfs.plain.read", Title: "A read by plain NFS returns the last writer's delayed data", Source: paperSNFS + ", section 6.1", Level: Required, run: func(t *trial) {
		a, plain := pairSNFS(t)
		a.leaveDirty()
		message := plain.start(procRead2, a.file, 0, 100, 0)
		a.yieldTo(plain.peer, message, writeBackSNFS, 0)
		r := plain.replyTo(message).accepted().status(ok2)
		attr2(r)
		r.opaque("data", maxData2).equals([]byte(delayedSNFS))
	}},
	Check{ID: "snfs.plain.write", Title: "A write by plain NFS invalidates a reader", Source: paperSNFS + ", section 6.1", Level: Required, run: func(t *trial) {
		a, plain := pairSNFS(t)
		a.cache(readingSNFS)
		message := plain.start(procWrite2, a.file, 0, 0, 0, "C")
		a.yieldTo(plain.peer, message, invalidateSNFS, readingSNFS)
		attrstat2(plain.replyTo(message).accepted())
	}},
	Check{ID: "snfs.keepalive.session", Title: "KEEPALIVE renews the session of OPEN", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		first := a.cache(readingSNFS).session
		a.keepAlive().continues(first)
	}},
	Check{ID: "snfs.reopen.other-epoch", Title: "REOPEN for another epoch only returns the session", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a, b := pairSNFS(t)
		first := a.keepAlive()
		if first.term.value == 0 {
			a.open(readingSNFS).needSession()
		}
		r := a.call(procReopenSNFS, a.file, 1, a.file, writingSNFS, true, 0, first.epoch.value+1).status(ok2)
		readSessionSNFS(r).continues(first)
		r.end()
		b.cache(writingSNFS)
	}},
	Check{ID: "snfs.writeback.not-open", Title: "WRITEBACK without an open is EXPIRED, and writes nothing", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		a.keepAlive()
		a.writeBack(delayedSNFS).status(expiredSNFS).end()
		attrstat2(a.call(procGetattr2, a.file)).size.is(uint64(len("contents")))
	}},
	Check{ID: "snfs.writeback.only", Title: "An OPEN only to write back permits that, and makes no new version", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a := dialSNFS(t, newFileSNFS(t))
		o := readOpenSNFS(a.call(procOpenSNFS, a.file, writingSNFS, true, 0)).needSession()
		o.version.is(o.previous.value)
		attrstat2(a.writeBack(delayedSNFS)).size.is(uint64(len(delayedSNFS)))
	}},
	Check{ID: "snfs.goodbye", Title: "GOODBYE ends the caller's opens", Source: layoutSNFS, Level: Required, run: func(t *trial) {
		a, b := pairSNFS(t)
		a.cache(writingSNFS)
		a.call(procGoodbyeSNFS, a.file).status(ok2).end()
		b.cache(writingSNFS).inconsistent.is(0)
		a.undisturbed()
	}},
	Check{ID: "snfs.expiry.writer", Title: "A silent writer holds an OPEN up for its term; the opener is warned, and the writer fenced", Source: layoutSNFS, Level: Required, Slow: true, run: func(t *trial) {
		const longest, grace = 2 * time.Minute, 20 * time.Second
		a, b := pairSNFS(t)
		asked := time.Now()
		term := time.Duration(a.cache(writingSNFS).session.term.value) * time.Second
		if term > longest {
			t.skip("the server's sessions last %v", term)
		}
		message := b.start(procOpenSNFS, b.file, readingSNFS, false, 0)
		b.timeout += term + grace
		o := readOpenSNFS(b.replyTo(message).accepted())
		if waited := time.Since(asked); waited < term {
			t.fail("an OPEN went ahead %v into a writer's session of %v", waited.Round(time.Millisecond), term)
		}
		o.inconsistent.is(1)
		a.writeBack(delayedSNFS).status(expiredSNFS)
		a.call(procWrite2, a.file, 0, 0, 0, "late").status(expiredSNFS)
	}},
)
