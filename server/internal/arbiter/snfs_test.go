package arbiter

import (
	"testing"
	"time"
)

// reach has client A, and for some states B, bring the file into a state.
func reach(s *scene, state State, a, b *actor) {
	switch state {
	case Closed:
	case ClosedDirty:
		a.open(Writing)
		a.close(Writing)
	case OneReader:
		a.open(Reading)
	case OneReaderDirty:
		reach(s, ClosedDirty, a, b)
		a.open(Reading)
	case MultipleReaders:
		a.open(Reading)
		b.open(Reading)
	case OneWriter:
		a.open(Writing)
	case WriteShared:
		a.open(Reading)
		b.open(Writing)
		s.answer(s.wantRecalls("A invalidate"), Reading)
		b.open(Writing)
	}
	s.wantState(state)
}

// The rows of Table 4-1 of the Spritely NFS paper that are opens.
func TestTable41Opens(t *testing.T) {
	for _, row := range []struct {
		from, to State
		when, by string
		mode     Mode
		caching  outcome
		callback string
	}{
		{Closed, OneReader, "open for read", "A", Reading, caching, ""},
		{Closed, OneWriter, "open for write", "A", Writing, caching, ""},
		{ClosedDirty, OneReaderDirty, "open for read by last writer", "A", Reading, caching, ""},
		{ClosedDirty, OneReader, "open for read not by last writer", "B", Reading, caching, "A write-back"},
		{ClosedDirty, OneWriter, "open for write by last writer", "A", Writing, caching, ""},
		{ClosedDirty, OneWriter, "open for write not by last writer", "B", Writing, caching, "A write-back invalidate"},
		{OneReader, MultipleReaders, "open for read by different client", "B", Reading, caching, ""},
		{OneReaderDirty, MultipleReaders, "open for read not by last writer", "B", Reading, caching, "A write-back"},
		{OneReader, OneWriter, "open for write by same client", "A", Writing, caching, ""},
		{OneReaderDirty, OneWriter, "open for write by same client", "A", Writing, caching, ""},
		{OneReader, WriteShared, "open for write by different client", "B", Writing, notCaching, "A invalidate"},
		{MultipleReaders, WriteShared, "open for write by a reader", "A", Writing, notCaching, "B invalidate"},
		{MultipleReaders, WriteShared, "open for write by a third client", "C", Writing, notCaching, "A invalidate, B invalidate"},
		{OneReaderDirty, WriteShared, "open for write by different client", "B", Writing, notCaching, "A write-back invalidate"},
		{MultipleReaders, MultipleReaders, "open for read", "C", Reading, caching, ""},
		{OneWriter, WriteShared, "open for read by different client", "B", Reading, notCaching, "A write-back invalidate"},
		{OneWriter, WriteShared, "open for write by different client", "B", Writing, notCaching, "A write-back invalidate"},

		// Those that the table leaves out, because nothing changes.
		{OneReader, OneReader, "open for read by same client", "A", Reading, caching, ""},
		{OneWriter, OneWriter, "open for read by same client", "A", Reading, caching, ""},
		{WriteShared, WriteShared, "open for read by the writer", "B", Reading, notCaching, ""},
		{WriteShared, WriteShared, "open for read by a third client", "C", Reading, notCaching, ""},
	} {
		t.Run(row.from.String()+" to "+row.to.String()+" on "+row.when, func(t *testing.T) {
			s := newScene(t)
			clients := map[string]*actor{"A": s.snfs("A"), "B": s.snfs("B"), "C": s.snfs("C")}
			reach(s, row.from, clients["A"], clients["B"])
			opener := clients[row.by]
			if row.callback != "" {
				want(s, opener.open(row.mode), waits)
				s.answer(s.wantRecalls(row.callback), Reading|Writing)
			}
			want(s, opener.open(row.mode), row.caching)
			s.wantRecalls("")
			s.wantState(row.to)
		})
	}
}

// The rows of Table 4-1 that are closes.
func TestTable41Closes(t *testing.T) {
	for _, row := range []struct {
		from, to State
		when     string
		do       func(a, b *actor)
	}{
		{MultipleReaders, OneReader, "close by last but one reader", func(_, b *actor) { b.close(Reading) }},
		{OneReader, Closed, "final close", func(a, _ *actor) { a.close(Reading) }},
		{WriteShared, Closed, "final close", func(a, b *actor) { a.close(Reading); b.close(Writing) }},
		{OneReaderDirty, ClosedDirty, "final close", func(a, _ *actor) { a.close(Reading) }},
		{OneWriter, ClosedDirty, "final close", func(a, _ *actor) { a.close(Writing) }},
		{OneWriter, OneReaderDirty, "final close for write, client still reading", func(a, _ *actor) { a.open(Reading); a.close(Writing) }},
	} {
		t.Run(row.from.String()+" to "+row.to.String()+" on "+row.when, func(t *testing.T) {
			s := newScene(t)
			a, b := s.snfs("A"), s.snfs("B")
			reach(s, row.from, a, b)
			row.do(a, b)
			s.wantRecalls("")
			s.wantState(row.to)
			want(s, s.Holds() == 0, row.to == Closed)
		})
	}
}

func TestCleanCloseLeavesNothing(t *testing.T) {
	s := newScene(t)
	a := s.snfs("A")
	a.open(Writing)
	s.Close(s.now, s.file, a.client(), a.next(), Writing, true)
	want(s, s.Holds(), 0)
}

func TestDelayedCloseIsNotSharing(t *testing.T) {
	s := newScene(t)
	a, b := s.snfs("A"), s.snfs("B")
	a.open(Writing)
	want(s, b.open(Writing), waits)
	s.answer(s.wantRecalls("A write-back invalidate"), 0) // no program has it open
	want(s, b.open(Writing), caching)
	want(s, s.Holds(), 1)
}

func TestOpenIsCachableAgainAfterSharing(t *testing.T) {
	s := newScene(t)
	a, b := s.snfs("A"), s.snfs("B")
	reach(s, WriteShared, a, b)
	a.close(Reading)

	// B still has the file open for writing, so whichever open enables its cache lets it delay writes.
	want(s, b.open(Reading), caching)
	want(s, s.plain().read(), waits)
}

func TestOvertakenCloseIsIgnored(t *testing.T) {
	s := newScene(t)
	a := s.snfs("A")
	a.open(Writing)
	slowClose := a.next()
	a.open(Writing)
	s.Close(s.now, s.file, a.client(), slowClose, Writing, true)
	s.wantState(OneWriter)
}

func TestAnswerToAnEarlierCallbackIsIgnored(t *testing.T) {
	s := newScene(t)
	a, b := s.snfs("A"), s.snfs("B")
	a.open(Reading)
	b.open(Writing)
	first := s.wantRecalls("A invalidate")
	s.answer(first, 0)
	a.open(Reading)
	want(s, b.open(Writing), waits)
	s.answer(first, 0)
	want(s, b.open(Writing), waits)
}

func TestDeadWriter(t *testing.T) {
	s := newScene(t)
	a, b := s.snfs("A"), s.snfs("B")
	a.open(Writing)
	session := a.client().Session
	s.pass(term + skew + slack)
	want(s, b.open(Reading), waits)
	callback := s.wantRecalls("A write-back invalidate")[0]
	s.pass(instant)
	want(s, s.Pending(s.now, callback), false)
	want(s, b.open(Reading), inconsistent)
	want(s, b.open(Writing), inconsistent)
	want(s, b.open(Writing), caching) // the file has had a new writer

	want(s, a.client().Session == session, false)
	want(s, a.writeBack(), expired)
	want(s, s.Fenced(s.now, s.file, a.id), true)
	want(s, s.Fenced(s.now, s.file, b.id), false)
}

func TestWhatLiftsAFence(t *testing.T) {
	for name, lift := range map[string]func(*actor){
		"open":    func(a *actor) { want(a.scene, a.open(Reading), caching) },
		"close":   func(a *actor) { a.close(Reading) },
		"an hour": func(a *actor) { a.pass(fenceLifetime) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			a := s.snfs("A")
			a.open(Reading)
			s.pass(2 * term)
			want(s, s.snfs("B").open(Reading), caching) // a dead reader loses no writes
			want(s, s.Fenced(s.now, s.file, a.id), true)
			lift(a)
			want(s, s.Fenced(s.now, s.file, a.id), false)
		})
	}
}

func TestGoodbyeLeavesNoFence(t *testing.T) {
	s := newScene(t)
	a := s.snfs("A")
	a.open(Writing)
	s.Goodbye(s.now, a.id)
	want(s, s.snfs("B").open(Writing), caching)
	want(s, s.Fenced(s.now, s.file, a.id), false)
}

func TestLiveClientThatIgnoresACallback(t *testing.T) {
	const ignoring = callbackPatience + term + skew + slack
	for _, c := range []struct {
		name      string
		meanwhile func(*actor)
		lasts     time.Duration
	}{
		{"and is idle", func(*actor) {}, ignoring},
		{"and writes another file", func(a *actor) { a.file.Inode++; a.writeBack(); a.file.Inode-- }, ignoring},
		{"and writes back for ever", func(a *actor) { a.writeBack() }, maxOvertime + ignoring - skew},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScene(t)
			a := s.snfs("A")
			s.file.Inode = 1
			a.open(Writing)
			s.file.Inode = 0
			a.open(Writing)
			var trustedUntil Time
			for s.plain().read() == waits && s.now < time.Hour {
				trustedUntil = max(trustedUntil, s.now+a.keepAlive())
				c.meanwhile(a)
				s.pass(time.Second)
			}
			want(s, s.now, c.lasts+time.Second)
			want(s, trustedUntil < s.now, true)
			want(s, s.Fenced(s.now, s.file, a.id), true)
		})
	}
}

func TestOutsideChangeReplacesAMilderCallback(t *testing.T) {
	s := newScene(t)
	reach(s, OneReaderDirty, s.snfs("A"), nil)
	s.plain().read()
	mild := s.wantRecalls("A write-back")
	s.sent = s.ChangedOutside(s.now, s.file)
	strong := s.wantRecalls("A write-back invalidate")
	want(s, len(s.ChangedOutside(s.now, s.file)), 0)
	s.answer(mild, Reading)
	want(s, s.Pending(s.now, strong[0]), true)
	s.answer(strong, Reading)
	want(s, s.Held(s.now, s.file), false)
}
