package arbiter

import (
	"math"
	"testing"
	"time"
)

// Diagram 1 of the NQNFS paper.
func TestReadCaching(t *testing.T) {
	s := newScene(t)
	a, b := s.bsd("A"), s.bsd("B")
	want(s, a.lease(Reading), caching)
	s.pass(term)
	want(s, a.lease(Reading), caching)
	want(s, b.lease(Reading), caching)
	s.wantState(MultipleReaders)
	s.pass(term + skew + instant)
	s.wantState(Closed)
	s.wantRecalls("")
	want(s, s.Holds(), 0)
}

// Diagram 2.
func TestWriteCaching(t *testing.T) {
	s := newScene(t)
	a := s.bsd("A")
	want(s, a.lease(Writing), caching)
	s.pass(term - time.Second)
	want(s, a.lease(Writing), caching)
	s.wantState(OneWriter)

	// The lease ends on the client, and stands on the server while the writes come in.
	s.pass(term)
	for range 10 {
		s.pass(slack)
		want(s, s.Held(s.now, s.file), true)
		want(s, a.write(), proceeds)
	}
	s.pass(slack + instant)
	s.wantState(Closed)
}

// Diagram 3.
func TestWriteSharing(t *testing.T) {
	s := newScene(t)
	a, b := s.bsd("A"), s.bsd("B")
	want(s, b.lease(Writing), caching)
	want(s, a.lease(Reading), waits)
	evicted := s.wantRecalls("B write-back invalidate")[0]
	want(s, b.write(), proceeds)
	want(s, a.lease(Reading), waits)
	want(s, s.Pending(s.now, evicted), true)
	b.vacate()
	want(s, s.Pending(s.now, evicted), false)
	want(s, a.lease(Reading), notCaching)
	want(s, b.lease(Writing), notCaching)
	want(s, b.write(), proceeds)
	s.wantRecalls("")
}

func TestReadLeaseOutlastsItsTermByTheSkew(t *testing.T) {
	s := newScene(t)
	s.nqnfs("A").lease(Reading)
	s.pass(term + skew)
	want(s, s.plain().write(), waits)
	s.pass(instant)
	want(s, s.plain().write(), proceeds)
}

func TestThreeConditionsEndAWriteLease(t *testing.T) {
	const end = term + skew + slack
	for _, c := range []struct {
		name      string
		meanwhile func(*actor)
		lasts     Time
	}{
		{"skew and slack have passed", func(*actor) {}, end},
		{"no call is waiting", func(a *actor) {
			if a.now <= time.Minute {
				a.NoteBusy(a.now)
			}
		}, time.Minute},
		{"no write has come within the slack", func(a *actor) {
			if a.now <= time.Minute && a.now%slack == 0 {
				a.write()
			}
		}, time.Minute + slack},
		{"but overload is bounded", func(a *actor) { a.NoteBusy(a.now) }, end + maxOvertime},
		{"and so is writing", func(a *actor) { a.write() }, maxOvertime + slack},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScene(t)
			a := s.bsd("A")
			a.lease(Writing)
			for s.plain().read() == waits && s.now < time.Hour {
				s.pass(time.Second)
				c.meanwhile(a)
			}
			want(s, s.now, c.lasts+time.Second)
		})
	}
}

func TestTermIsCapped(t *testing.T) {
	s := newScene(t)
	want(s, s.Grant(s.now, s.nqnfs("A").op(), Request{Mode: Reading, Term: time.Hour}).Term, testConfig.MaxTerm)
}

func TestDefectsOfBSDAreNotCopied(t *testing.T) {
	for name, test := range map[string]func(s *scene, a, b *actor){
		"a sole reader that turns writer is evicted": func(s *scene, a, b *actor) {
			a.lease(Reading)
			want(s, a.lease(Writing), caching)
			want(s, b.lease(Reading), waits)
		},
		"a write that asks for a read lease evicts readers": func(s *scene, a, b *actor) {
			a.lease(Reading)
			want(s, b.run(b.op(), ToChange, &Request{Mode: Reading, Term: term}), waits)
		},
		"a short request cuts no lease short": func(s *scene, a, b *actor) {
			a.lease(Reading)
			for _, c := range []*actor{a, b} {
				c.run(c.op(), ToRead, &Request{Mode: Reading, Term: time.Second})
			}
			s.pass(term)
			want(s, s.plain().write(), waits)
			s.wantRecalls("A invalidate")
		},
		"a second caller waits for the write-back too": func(s *scene, a, b *actor) {
			a.lease(Writing)
			want(s, b.read(), waits)
			want(s, s.plain().read(), waits)
			s.wantRecalls("A write-back invalidate")
		},
		"a busy file is cachable again once the sharing stops": func(s *scene, a, b *actor) {
			a.lease(Reading)
			b.write()
			a.vacate()
			for range 100 {
				want(s, b.write(), proceeds)
				want(s, a.lease(Reading), notCaching)
				s.pass(time.Second)
			}
			for range 2 * quietPeriod / time.Second {
				a.lease(Reading)
				b.lease(Reading)
				s.pass(time.Second)
			}
			want(s, a.lease(Reading), caching)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			test(s, s.bsd("A"), s.bsd("B"))
		})
	}
}

func TestRefusedRenewalNeitherEndsNorExtendsALease(t *testing.T) {
	s := newScene(t)
	a := s.bsd("A")
	a.lease(Reading)
	s.plain().write()
	s.pass(term / 2)
	want(s, a.lease(Reading), notCaching) // an answer that may be lost
	want(s, s.plain().write(), waits)
	s.pass(term/2 + skew + instant)
	want(s, s.plain().write(), proceeds)
}

func TestOvertakenVacatedIsIgnored(t *testing.T) {
	s := newScene(t)
	a := s.nqnfs("A")
	a.sequence = math.MaxUint32 - 2 // the numbers wrap round
	a.lease(Reading)
	slow := a.next()
	a.lease(Reading)
	s.Vacate(s.now, s.file, a.client(), slow)
	s.wantState(OneReader)
	a.vacate()
	s.wantState(Closed)
}

func TestWriteBackFromAnEndedLeaseIsRefused(t *testing.T) {
	s := newScene(t)
	a := s.nqnfs("A")
	a.lease(Writing)
	first, second, slow := a.next(), a.next(), a.next()
	a.lease(Writing)
	want(s, a.writeBackAs(second), proceeds)
	want(s, a.writeBackAs(first), proceeds)
	s.pass(2 * term)
	want(s, a.writeBackAs(slow), expired)

	want(s, a.askToWriteBack(), caching)
	s.wantState(ClosedDirty)
	want(s, a.writeBackAs(slow), expired)
	want(s, a.writeBack(), proceeds)
}

func TestWriteBackAfterBillionsOfCalls(t *testing.T) {
	s := newScene(t)
	a := s.nqnfs("A")
	for range 16 {
		a.lease(Writing)
		a.sequence += 1 << 29
		want(s, a.writeBack(), proceeds)
	}
}
