package conformance

// writeBackCheckExt is a check that runs once under a lease and once under an open.
// It gets a writer that holds nothing yet, a write to send, and a way to get more writers.
type writeBackCheckExt struct {
	id, title string
	run       func(a writerExt, d delayedExt, another func() writerExt)
}

func underBothExt(family ...writeBackCheckExt) (checks []Check) {
	for _, hold := range []struct {
		id, title string
		dial      func(*trial, raw) writerExt
	}{{"lease", "Under a lease, ", leaseWriterExt}, {"open", "Under an open, ", openWriterExt}} {
		for _, c := range family {
			checks = append(checks, Check{
				ID: "spritely.writeback." + hold.id + "." + c.id, Title: hold.title + c.title, Source: layoutExt, Level: Required,
				run: func(t *trial) {
					file := newFileExt(t)
					another := func() writerExt { return hold.dial(t, file) }
					c.run(another(), delayExt(t, file), another)
				},
			})
		}
	}
	return checks
}

var _ = register(underBothExt([]writeBackCheckExt{
	{"layout", "WRITEBACK stores its data and makes a new revision", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		d.offset = 3
		w := a.writeBack(d)
		w.changed.is(0)
		w.before.is(d.rev)
		w.attr.size.is(d.offset + uint64(len(d.data)))
		w.attr.rev.atLeast(d.rev + 1)
		a.leaves("con" + d.data)
	}},
	{"mtime", "WRITEBACK keeps the time at which its data were written", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		answered := a.writeBack(d).attr.mtime
		a.giveUp()
		for _, mtime := range []timeNQ{answered, dialNQ(a.trial).getattr(a.file).mtime} {
			mtime.seconds.is(uint64(d.seconds))
			mtime.nanoseconds.is(uint64(d.nanoseconds))
		}
	}},
	{"bad-time", "WRITEBACK with a whole second of nanoseconds is INVAL", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		d.nanoseconds = 1_000_000_000
		a.send(d).status(inval2).end()
		a.leaves("contents")
	}},
	{"changed", "WRITEBACK after another's write is refused as changed", func(a writerExt, d delayedExt, _ func() writerExt) {
		theirs := dialNQ(a.trial).store(a.file, 0, "C")
		a.take(true)
		w := a.writeBack(d)
		w.changed.is(1)
		w.before.is(theirs.rev.value)
		w.attr.rev.is(theirs.rev.value)
		a.leaves("Contents")
	}},
	{"other-size", "WRITEBACK that names another size is refused as changed", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		d.size++
		a.writeBack(d).changed.is(1)
		a.leaves("contents")
	}},
	{"follows-own", "WRITEBACK follows the caller's own, whose answers it need not know", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		first := a.writeBack(d)
		d.offset = uint64(len(d.data))
		second := a.writeBack(d)
		second.changed.is(0)
		second.before.is(first.attr.rev.value)
		a.leaves(d.data + d.data)
	}},
	{"follows-no-other", "WRITEBACK after another's is refused as changed", func(a writerExt, d delayedExt, another func() writerExt) {
		b, theirs := another(), d
		theirs.data = "C"
		b.take(true)
		b.writeBack(theirs).changed.is(0)
		b.giveUp()
		a.take(true)
		a.writeBack(d).changed.is(1)
		a.leaves("Contents")
	}},
	{"empty", "WRITEBACK with no data changes nothing, and only a lease is extended", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.take(true)
		d.offset, d.data = 100, ""
		w := a.writeBack(d)
		w.changed.is(0)
		w.attr.size.is(d.size)
		w.attr.rev.is(d.rev)
		if a.session {
			w.duration.is(0)
		} else {
			w.duration.atLeast(1).atMost(maxTermNQ)
		}
	}},
	{"needs-right", "WRITEBACK is EXPIRED before the right to write, with one to read, and after it", func(a writerExt, d delayedExt, _ func() writerExt) {
		a.send(d).status(expiredSNFS).end()
		a.take(false)
		a.send(d).status(expiredSNFS).end()
		a.take(true)
		a.giveUp()
		a.send(d).status(expiredSNFS).end()
		dialNQ(a.trial).contents(a.file, 0).equals([]byte("contents"))
	}},
}...)...)
