package conformance

// rowSNFS makes a check of a row of the paper's table of state transitions. A state
// cannot be seen, so a row is followed by an open whose outcome shows it.
func rowSNFS(id, title string, run func(a, b *clientSNFS)) Check {
	return Check{
		ID: "snfs.state." + id, Title: title, Source: paperSNFS + ", Table 4-1", Level: Required,
		run: func(t *trial) { run(pairSNFS(t)) },
	}
}

var _ = register(
	rowSNFS("closed.read", "CLOSED: a reader may cache", func(a, _ *clientSNFS) {
		a.cache(readingSNFS)
		a.cache(readingSNFS)
		a.undisturbed()
	}),
	rowSNFS("closed.write", "CLOSED: a writer may cache", func(a, _ *clientSNFS) {
		a.cache(writingSNFS)
		a.cache(readingSNFS | writingSNFS)
		a.undisturbed()
	}),
	rowSNFS("closed-dirty.own-read", "CLOSED_DIRTY: the last writer reads with no callback", func(a, _ *clientSNFS) {
		a.readDirty()
		a.undisturbed()
	}),
	rowSNFS("closed-dirty.other-read", "CLOSED_DIRTY: another reader brings a write-back, and may cache", func(a, b *clientSNFS) {
		a.leaveDirty()
		b.openAgainst(readingSNFS, writeBackSNFS, 0, a).caching.is(1)
	}),
	rowSNFS("closed-dirty.own-write", "CLOSED_DIRTY: the last writer writes with no callback", func(a, _ *clientSNFS) {
		a.leaveDirty()
		a.cache(writingSNFS)
		a.undisturbed()
	}),
	rowSNFS("closed-dirty.other-write", "CLOSED_DIRTY: another writer brings a write-back and invalidation, and may cache", func(a, b *clientSNFS) {
		a.leaveDirty()
		b.openAgainst(writingSNFS, bothSNFS, 0, a).caching.is(1)
	}),
	rowSNFS("one-reader.other-read", "ONE_READER: a second reader may cache, with no callback", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.cache(readingSNFS)
		a.undisturbed()
	}),
	rowSNFS("reader-dirty.other-read", "ONE_RDRDIRTY: a second reader brings a write-back, and may cache", func(a, b *clientSNFS) {
		a.readDirty()
		b.openAgainst(readingSNFS, writeBackSNFS, readingSNFS, a).caching.is(1)
	}),
	rowSNFS("one-reader.own-write", "ONE_READER and ONE_RDRDIRTY: the reader may cache writes", func(a, _ *clientSNFS) {
		a.cache(readingSNFS)
		a.leaveDirty()
		a.cache(writingSNFS)
		a.undisturbed()
	}),
	rowSNFS("one-reader.other-write", "ONE_READER: another writer brings an invalidation, and may not cache", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.openAgainst(writingSNFS, invalidateSNFS, readingSNFS, a).caching.is(0)
	}),
	rowSNFS("readers.write", "MULT_READERS: a writer invalidates every reader, and may not cache", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.cache(readingSNFS)
		dialSNFS(a.trial, a.file).openAgainst(writingSNFS, invalidateSNFS, readingSNFS, a, b).caching.is(0)
	}),
	rowSNFS("reader-dirty.other-write", "ONE_RDRDIRTY: another writer brings a write-back and invalidation, and may not cache", func(a, b *clientSNFS) {
		a.readDirty()
		b.openAgainst(writingSNFS, bothSNFS, readingSNFS, a).caching.is(0)
	}),
	rowSNFS("readers.read", "MULT_READERS: a third reader may cache, with no callback", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.cache(readingSNFS)
		dialSNFS(a.trial, a.file).cache(readingSNFS)
		a.undisturbed()
		b.undisturbed()
	}),
	rowSNFS("one-writer.other-read", "ONE_WRITER: a reader brings a write-back and invalidation, and may not cache", func(a, b *clientSNFS) {
		a.cache(writingSNFS)
		b.openAgainst(readingSNFS, bothSNFS, writingSNFS, a).caching.is(0)
	}),
	rowSNFS("one-writer.other-write", "ONE_WRITER: a second writer brings a write-back and invalidation, and may not cache", func(a, b *clientSNFS) {
		a.cache(writingSNFS)
		b.openAgainst(writingSNFS, bothSNFS, writingSNFS, a).caching.is(0)
	}),
	rowSNFS("readers.close", "MULT_READERS: the reader that is left is the only one", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.cache(readingSNFS)
		b.close(readingSNFS, true)
		a.cache(writingSNFS)
		b.undisturbed()
	}),
	rowSNFS("one-reader.close", "ONE_READER: after the final close a writer may cache", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		a.close(readingSNFS, true)
		b.cache(writingSNFS)
		a.undisturbed()
	}),
	rowSNFS("write-shared.close", "WRITE_SHARED: nobody may cache while the writer is there, and anyone after the final close", func(a, b *clientSNFS) {
		a.cache(readingSNFS)
		b.openAgainst(writingSNFS, invalidateSNFS, readingSNFS, a)
		a.open(readingSNFS).caching.is(0)
		a.close(readingSNFS, true)
		b.close(writingSNFS, false)
		a.cache(writingSNFS)
		b.undisturbed()
	}),
	rowSNFS("reader-dirty.close", "ONE_RDRDIRTY: the last writer is remembered after its final close", func(a, b *clientSNFS) {
		a.readDirty()
		a.close(readingSNFS, false)
		b.openAgainst(writingSNFS, bothSNFS, 0, a).caching.is(1)
	}),
	rowSNFS("one-writer.close", "ONE_WRITER: the final close brings no callback, and the writer may still write back", func(a, _ *clientSNFS) {
		a.leaveDirty()
		a.undisturbed()
		attrstat2(a.writeBack(delayedSNFS)).size.is(uint64(len(delayedSNFS)))
	}),
	rowSNFS("one-writer.still-reading", "ONE_WRITER: a writer that goes on reading is the last writer, and keeps its cache", func(a, b *clientSNFS) {
		a.cache(readingSNFS | writingSNFS)
		a.close(writingSNFS, false)
		b.openAgainst(readingSNFS, writeBackSNFS, readingSNFS, a).caching.is(1)
	}),
)
