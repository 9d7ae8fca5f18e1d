package conformance

import "time"

const leasesNQ = paperNQ + ", on leases; " + bsdNQ + "/nfs_nqlease.c"

var _ = register(
	Check{ID: "nqnfs.lease.getlease", Title: "GETLEASE grants a sole client a read lease, and then a write lease", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.hold(file, readLeaseNQ)
		c.hold(file, writeLeaseNQ)
		undisturbedNQ(c.peer)
	}},
	Check{ID: "nqnfs.lease.piggyback-read", Title: "GETATTR, READ, READLINK and READDIR grant read leases", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, link, dir := t.dir().file("file", "data").v2(), t.dir().symlink("link", "file").v2(), t.dir().v2()
		c := dialNQ(t, file, link, dir)
		for procedure, args := range [][]any{procGetattr2: {file}, procReadlink2: {link}, procRead2: {file, uint64(0), 4}, procReaddir2: {dir, 0, 512}} {
			if args != nil {
				_, lease := c.asking(readLeaseNQ, procedure, args...)
				lease.granted().rev.is(c.getattr(args[0].(raw)).rev.value)
			}
		}
	}},
	Check{ID: "nqnfs.lease.piggyback-write", Title: "WRITE and SETATTR grant write leases, and READ renews one", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		r, lease := c.asking(writeLeaseNQ, procWrite2, file, uint64(0), false, "C")
		changedNQ(r)
		lease.granted()
		r, lease = c.asking(writeLeaseNQ, procSetattr2, file, sattrNQ(unset2, 3))
		changedNQ(r)
		lease.granted()
		r, lease = c.asking(writeLeaseNQ, procRead2, file, uint64(0), 8)
		dataNQ(r).equals([]byte("Con"))
		lease.granted()
	}},
	Check{ID: "nqnfs.lease.lookup", Title: "LOOKUP leases the directory first, and then the file found", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, dir := t.dir().file("file", "data").v2(), t.dir().v2()
		c, writer := dialNQ(t, file, dir), dialNQ(t)
		r, onDir := c.asking(readLeaseNQ, procLookup2, termNQ, dir, "file")
		onDir.granted().rev.is(c.getattr(dir).rev.value)
		onFile := leaseResultNQ(r, readLeaseNQ).granted()
		r.fixed("file handle", handleSize2).equals(file)
		onFile.rev.is(lastAttrNQ(r).rev.value)
		writeEvictsNQ(writer, file, c)
	}},
	Check{ID: "nqnfs.lease.readdirlook", Title: "READDIRLOOK with a duration leases its entries", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, dir := t.dir().file("file", "data").v2(), t.dir().v2()
		c, writer := dialNQ(t, file, dir, t.dir().child("..").v2()), dialNQ(t)
		listNQ(t, []string{"file"}, func(cookie uint32) *reply { return c.do(procReaddirlookNQ, dir, cookie, 1024, termNQ) }, func(r *reply) {
			lease, handle, a := grantNQ(r), r.fixed("file handle", handleSize2), attrNQ(r)
			if r.word("fileid of the entry"); a.kind.value == regular2 {
				handle.equals(file)
				lease.granted().rev.is(a.rev.value)
			}
		})
		writeEvictsNQ(writer, file, c)
	}},
	Check{ID: "nqnfs.lease.term", Title: "A lease is no longer than was asked, nor than 60 s", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		for _, seconds := range []int{2, maxTermNQ + 1, 1<<31 - 1} {
			c.getlease(file, readLeaseNQ, seconds).duration.atLeast(1).atMost(uint64(min(seconds, maxTermNQ)))
		}
	}},
	Check{ID: "nqnfs.lease.shared", Title: "Several clients hold read leases at once", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, first := oneFileNQ(t)
		first.hold(file, readLeaseNQ)
		dialNQ(t, file).hold(file, readLeaseNQ)
		t.dial(nfs2).call(procRead2, file, 0, 8, 0).status(ok2)
		undisturbedNQ(first.peer)
	}},
	Check{ID: "nqnfs.lease.own-write", Title: "A holder is not evicted by its own write", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.hold(file, writeLeaseNQ)
		c.store(file, 0, "mine")
		undisturbedNQ(c.peer)
	}},
	Check{ID: "nqnfs.rev.steady", Title: "Reading leaves the revision alone, and it is not 0", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		before := c.hold(file, readLeaseNQ).rev.isNot(0)
		c.contents(file, 0)
		c.getattr(file).rev.is(before.value)
	}},
	Check{ID: "nqnfs.rev.write", Title: "Each of many quick writes raises the revision", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		rev := c.getattr(file).rev
		for range 10 {
			rev = c.store(file, 0, "same").rev.atLeast(rev.value + 1)
		}
	}},
	Check{ID: "nqnfs.rev.plain", Title: "Plain NFS raises the revisions of a file and a directory", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		dir, plain := t.dir().v2(), t.dial(nfs2)
		ofFile, ofDir := c.getattr(file).rev, c.getattr(dir).rev
		plain.call(procWrite2, file, 0, 0, 0, "C").status(ok2)
		c.getattr(file).rev.atLeast(ofFile.value + 1)
		plain.call(procRemove2, dir, "file").status(ok2)
		c.getattr(dir).rev.atLeast(ofDir.value + 1)
	}},
	Check{ID: "nqnfs.evicted.bytes", Title: "EVICTED is 92 bytes, with the AUTH_SYS credential that BSD's client needs", Source: bsdNQ + "/nfs_nqlease.c", Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		writer := dialNQ(t)
		c.hold(file, readLeaseNQ)
		message := writer.start(procWrite2, file, uint64(0), false, "C")
		r, _ := serverCallNQ(c.peer, "EVICTED", procEvictedNQ)
		r.word("credential flavor").is(1)
		r.word("length of credential").is(20)
		r.word("stamp")
		r.word("length of machine name").is(0)
		r.word("uid")
		r.word("gid")
		r.word("number of groups").is(0)
		r.word("verifier flavor").is(0)
		r.word("length of verifier").is(0)
		r.fixed("file handle", handleSize2).equals(file)
		if r.end(); r.fragments > 1 {
			t.fail("EVICTED came in %d fragments, and BSD takes each for a message", r.fragments)
		}
		c.vacate(file)
		writer.succeeded(message)
	}},
	Check{ID: "nqnfs.evict.reader", Title: "A write evicts a reader, and waits until it has vacated", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.hold(file, readLeaseNQ)
		writeEvictsNQ(dialNQ(t), file, c)
	}},
	Check{ID: "nqnfs.evict.all-readers", Title: "A write waits for the last of three readers", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, first := oneFileNQ(t)
		readers := []clientNQ{first, dialNQ(t, file), dialNQ(t, file)}
		for _, c := range readers {
			c.hold(file, readLeaseNQ)
		}
		writeEvictsNQ(dialNQ(t), file, readers...)
	}},
	Check{ID: "nqnfs.evict.writer", Title: "A read evicts a writer, and returns what that writes back", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		reader := dialNQ(t)
		c.hold(file, writeLeaseNQ)
		message := reader.start(procRead2, file, uint64(0), 100)
		c.evicted(file)
		c.store(file, 0, "delayed data")
		heldBackNQ(reader.peer, message, "the holder has vacated")
		c.vacate(file)
		dataNQ(reader.succeeded(message)).equals([]byte("delayed data"))
	}},
	Check{ID: "nqnfs.evict.upgraded", Title: "A reader that became a writer is evicted by a read", Source: paperNQ + ", on leases", Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		reader := dialNQ(t)
		c.hold(file, readLeaseNQ)
		c.hold(file, writeLeaseNQ)
		message := reader.start(procGetattr2, file)
		c.yieldTo(reader.peer, message, file)
		reader.succeeded(message)
	}},
	Check{ID: "nqnfs.evict.write-shared", Title: "After a conflict, neither client may cache", Source: leasesNQ, Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		writer := dialNQ(t, file)
		c.hold(file, readLeaseNQ)
		message := writer.start(procGetleaseNQ, file, writeLeaseNQ, termNQ)
		c.yieldTo(writer.peer, message, file)
		grantNQ(writer.succeeded(message)).cachable.is(0)
		c.getlease(file, readLeaseNQ, termNQ).cachable.is(0)
	}},
	Check{ID: "nqnfs.evict.directory", Title: "A new name evicts the reader of a directory", Source: leasesNQ, Level: Required, run: func(t *trial) {
		dir := t.dir().v2()
		c, creator := dialNQ(t, dir), dialNQ(t)
		c.hold(dir, readLeaseNQ)
		message := creator.start(procCreate2, dir, "new", sattrNQ(0o666, unsetSizeNQ))
		c.yieldTo(creator.peer, message, dir)
		creator.succeeded(message)
	}},
	Check{ID: "nqnfs.evict.remove", Title: "REMOVE evicts the reader of the file", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		dir, remover := t.dir().v2(), dialNQ(t)
		c.hold(file, readLeaseNQ)
		message := remover.start(procRemove2, dir, "file")
		c.yieldTo(remover.peer, message, file)
		remover.succeeded(message)
	}},
	Check{ID: "nqnfs.plain.write", Title: "A write by plain NFS evicts a reader", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		plain := holderNQ(t, nfs2)
		c.hold(file, readLeaseNQ)
		message := plain.message(procWrite2, file, 0, 0, 0, "C")
		plain.send(message)
		c.yieldTo(plain, message, file)
		attrstat2(plain.replyTo(message).accepted())
	}},
	Check{ID: "nqnfs.plain.getattr", Title: "Plain NFS sees the size that an evicted writer leaves", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		plain := holderNQ(t, nfs2)
		c.hold(file, writeLeaseNQ)
		message := plain.message(procGetattr2, file)
		plain.send(message)
		c.evicted(file)
		c.store(file, 99, "!")
		c.vacate(file)
		attrstat2(plain.replyTo(message).accepted()).size.is(100)
	}},
	Check{ID: "nqnfs.vacated.no-reply", Title: "VACATED is not answered", Source: bsdNQ + "/nfs_nqlease.c", Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.hold(file, readLeaseNQ)
		if r := c.replyWithin(c.vacate(file), momentNQ(c.peer)); r != nil {
			r.mismatch("message", 0, "nothing", "a reply")
		}
	}},
	Check{ID: "nqnfs.vacated.stranger", Title: "VACATED from another client does not end a lease", Source: leasesNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		stranger := dialNQ(t)
		c.hold(file, readLeaseNQ)
		stranger.vacate(file)
		stranger.call(procNull2)
		writeEvictsNQ(dialNQ(t), file, c)
	}},
	Check{ID: "nqnfs.expiry.reader", Title: "A silent reader holds a write up for its term, and not for ever", Source: leasesNQ, Level: Required, Slow: true, run: func(t *trial) {
		outliveNQ(t, readLeaseNQ)
	}},
	Check{ID: "nqnfs.expiry.writer", Title: "A silent writer holds a write up for its term, and not for ever", Source: leasesNQ, Level: Required, Slow: true, run: func(t *trial) {
		outliveNQ(t, writeLeaseNQ)
	}},
	Check{ID: "nqnfs.expiry.renewed", Title: "A short renewal does not cut a longer lease short", Source: paperNQ + ", on leases", Level: Required, Slow: true, run: func(t *trial) {
		const wait = 6 * time.Second // the short term, BSD's clock skew, and its scan
		file, c := oneFileNQ(t)
		if term := c.hold(file, readLeaseNQ).duration.value; term < termNQ {
			t.skip("the server's leases last only %d s", term)
		}
		dialNQ(t, file).getlease(file, readLeaseNQ, 1)
		t.sleep(wait)
		writeEvictsNQ(dialNQ(t), file, c)
	}},
)

// writeEvictsNQ checks that a write waits for each of the holders in turn.
func writeEvictsNQ(writer clientNQ, file raw, holders ...clientNQ) {
	message := writer.start(procWrite2, file, uint64(0), false, "C")
	for _, c := range holders {
		c.yieldTo(writer.peer, message, file)
	}
	changedNQ(writer.succeeded(message))
}

// outliveNQ takes a short lease and ignores its eviction.
func outliveNQ(t *trial, kind int) {
	const grace = 20 * time.Second // above BSD's clock skew and write slack
	file, c := oneFileNQ(t)
	writer, asked := dialNQ(t), time.Now()
	term := time.Duration(c.getlease(file, kind, 2).granted().duration.value) * time.Second
	writer.timeout += term + grace
	writer.succeeded(writer.start(procWrite2, file, uint64(0), false, "C"))
	if waited := time.Since(asked); waited < term {
		t.fail("a write went ahead %v into another client's lease of %v", waited.Round(time.Millisecond), term)
	}
}
