package arbiter

import (
	"runtime"
	"strconv"
	"testing"
	"time"
)

// take asks for the right to cache, by whichever protocol the client speaks.
func (a *actor) take(mode Mode) outcome {
	if a.id.Kind == Opens {
		return a.open(mode)
	}
	return a.lease(mode)
}

func (a *actor) giveBack(r Recall) {
	if a.id.Kind == Opens {
		a.Answered(a.now, r, 0)
	} else {
		a.vacate()
	}
}

func bothProtocols(t *testing.T, test func(s *scene, a *actor)) {
	t.Run("nqnfs", func(t *testing.T) { s := newScene(t); test(s, s.nqnfs("A")) })
	t.Run("snfs", func(t *testing.T) { s := newScene(t); test(s, s.snfs("A")) })
}

func TestPlainReadRecallsDirtyData(t *testing.T) {
	bothProtocols(t, func(s *scene, a *actor) {
		a.take(Writing)
		want(s, s.plain().read(), waits)
		want(s, a.writeBack(), proceeds)
		a.giveBack(s.wantRecalls("A write-back invalidate")[0])
		want(s, s.plain().read(), proceeds)
		want(s, a.writeBack(), expired)
	})
}

func TestPlainWriteRecallsCaches(t *testing.T) {
	bothProtocols(t, func(s *scene, a *actor) {
		a.take(Reading)
		want(s, s.plain().read(), proceeds)
		want(s, s.plain().write(), waits)
		a.giveBack(s.wantRecalls("A invalidate")[0])
		want(s, a.take(Reading), caching) // the file may only have changed hands
		want(s, s.plain().write(), waits)
		a.giveBack(s.wantRecalls("A invalidate")[0])
		want(s, a.take(Reading), notCaching) // the write is not overtaken twice
		want(s, s.plain().write(), proceeds)
	})
}

func TestBrackets(t *testing.T) {
	t.Run("no cache during a change", func(t *testing.T) {
		bothProtocols(t, func(s *scene, a *actor) {
			write := s.plain().op()
			s.Enter(write)
			s.Clear(s.now, write, ToChange)
			want(s, s.Changing(s.file), true)
			want(s, a.take(Reading), notCaching)
			s.Leave(write)
			want(s, s.Changing(s.file), false)
			want(s, a.take(Reading), caching)
		})
	})
	t.Run("no delayed writes during a read", func(t *testing.T) {
		bothProtocols(t, func(s *scene, a *actor) {
			read := s.plain().op()
			s.Enter(read)
			want(s, a.take(Reading), caching)
			want(s, a.take(Writing), notCaching)
			s.Leave(read)
			want(s, a.take(Writing), caching)
		})
	})
	for name, change := range map[string]func(*scene){
		"a write":           func(s *scene) { s.plain().write() },
		"an outside change": func(s *scene) { s.ChangedOutside(s.now, s.file) },
	} {
		t.Run("no cache of what was read before "+name, func(t *testing.T) {
			bothProtocols(t, func(s *scene, a *actor) {
				read := a.op()
				s.Enter(read)
				s.Clear(s.now, read, ToRead)
				change(s)
				want(s, s.Grant(s.now, read, Request{Mode: Reading, Term: term}).Caching, false)
			})
		})
	}
}

func TestFullTable(t *testing.T) {
	bothProtocols(t, func(s *scene, a *actor) {
		for range testConfig.MaxHolds {
			s.file.Inode++
			want(s, a.take(Reading), caching)
		}
		want(s, a.take(Writing), caching) // needs no new entry
		s.file.Inode++
		want(s, a.take(Reading), notCaching)
		want(s, s.Holds(), testConfig.MaxHolds)
		s.pass(2 * term)
		s.Sweep(s.now)
		want(s, a.take(Reading), caching)
	})
}

func TestCrowdedTableAsksForFilesBack(t *testing.T) {
	s := newScene(t)
	s.config.MaxHolds = 8
	a := s.snfs("A")
	for range 6 {
		s.file.Inode++
		s.nqnfs("B").lease(Reading)
	}
	s.file.Inode++
	s.config.MaxHolds = 16
	a.open(Writing)
	want(s, len(s.Sweep(s.now)), 0)

	s.config.MaxHolds = 8
	s.sent = s.Sweep(s.now)
	want(s, len(s.Sweep(s.now)), 0)
	s.answer(s.wantRecalls("A write-back relinquish"), Writing)
	s.wantState(OneWriter) // a program is using it
	s.answer(s.Sweep(s.now), 0)
	want(s, s.Holds(), 6)
}

func TestTooManyClients(t *testing.T) {
	s := newScene(t)
	for i := range maxClients {
		s.nqnfs(strconv.Itoa(i)).client()
	}
	late := ClientID{Machine: "late"}
	op := &Op{Client: s.Join(s.now, late)}
	want(s, op.Client, nil)
	want(s, s.Grant(s.now, op, Request{Mode: Reading, Term: term}).Caching, false)
	s.pass(term)
	s.Sweep(s.now)
	want(s, s.Join(s.now, late) != nil, true)
}

func TestNoPromisesNoRecovery(t *testing.T) {
	s := newScene(t)
	want(s, s.Recovering(s.now), false)
	want(s, s.nqnfs("A").writeBack(), expired)
}

func TestRecoveryLastsUntilWriteBacksSubside(t *testing.T) {
	s := restarted(t, Promises{Leases: term})
	a := s.nqnfs("A")
	want(s, s.nqnfs("B").lease(Reading), notCaching)
	slow := a.next()
	for s.now < 2*term {
		s.pass(time.Second)
		want(s, a.writeBack(), proceeds)
	}
	want(s, a.writeBackAs(slow), proceeds)
	want(s, s.Recovering(s.now+slack-instant), true)
	want(s, s.Recovering(s.now+slack), false)

	for s.Recovering(s.now) && s.now < time.Hour {
		a.writeBack()
		s.pass(time.Second)
	}
	want(s, s.now, term+maxOvertime)
}

func TestRecoveryOfOpens(t *testing.T) {
	promises := Promises{Sessions: term, Clients: []ClientID{{Kind: Opens, Machine: "A"}, {Kind: Opens, Machine: "B"}}}
	reopen := func(a *actor, mode Mode) bool {
		a.keepAlive()
		return a.Reopen(a.now, a.file, a.client(), a.next(), mode)
	}
	t.Run("ends when all have reopened", func(t *testing.T) {
		s := restarted(t, promises)
		a, b := s.snfs("A"), s.snfs("B")
		resent := a.next()
		want(s, reopen(s.snfs("stranger"), Reading), false)
		want(s, reopen(a, Writing), true)
		want(s, reopen(b, Reading), false) // it cannot have been caching too
		s.Reopened(a.id)
		want(s, s.Recovering(s.now), true)
		s.Goodbye(s.now, b.id)
		want(s, s.Recovering(s.now), false)
		s.wantState(OneWriter)
		want(s, a.writeBackAs(resent), proceeds)
	})
	t.Run("or their sessions have run out", func(t *testing.T) {
		s := restarted(t, promises)
		want(s, s.Recovering(term-instant), true)
		s.pass(term)
		want(s, s.Recovering(s.now), false)
		want(s, reopen(s.snfs("A"), Reading), false)
	})
}

func TestOutstandingPromises(t *testing.T) {
	s := restarted(t, Promises{Leases: time.Second})
	want(s, s.Outstanding(s.now).Leases, time.Second) // for a crash during recovery
	s.pass(time.Second)
	s.nqnfs("A").lease(Reading)
	s.pass(time.Second)
	s.snfs("B").open(Reading)
	p := s.Outstanding(s.now)
	want(s, p.Leases, term+skew+slack-time.Second)
	want(s, p.Sessions, term+skew+slack)
	s.pass(2 * term)
	p = s.Outstanding(s.now)
	want(s, p.Leases+p.Sessions, 0)
}

func TestMillionLeases(t *testing.T) {
	const leases, budget = 1_000_000, 200
	liveHeap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := liveHeap()
	s := newScene(t)
	s.config.MaxHolds = leases
	for i := range leases / 1000 {
		c := s.nqnfs(strconv.Itoa(i)).client()
		for range 1000 {
			s.file.Inode++ // a file to each lease is the dearest case
			s.Grant(s.now, &Op{File: s.file, Client: c}, Request{Mode: Reading, Term: term})
		}
	}
	each := (liveHeap() - before) / leases
	want(s, s.Holds(), leases)
	t.Logf("%d bytes a lease", each)
	if each > budget {
		t.Errorf("want at most %d", budget)
	}
}

func BenchmarkPlainNFS(b *testing.B) {
	a := New(testConfig, Promises{})
	op := new(Op)
	b.ReportAllocs()
	for b.Loop() {
		*op = Op{File: File{Inode: op.File.Inode + 1}}
		a.Enter(op)
		if a.Clear(0, op, ToChange).Blocked {
			b.Fatal("blocked on an empty table")
		}
		a.Leave(op)
	}
}
