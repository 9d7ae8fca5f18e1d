package remote

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// script is an SNFS server that says what the test tells it to, and logs its calls.
type script struct {
	mu       sync.Mutex
	session  snfs.Session
	awaiting bool
	calls    []string
	peer     sunrpc.Peer

	openDelay time.Duration // of the next OPEN's reply
	onReopen  func(*snfs.ReopenArgs, *snfs.ReopenResult)
}

func (s *script) do(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *script) restart() { s.session.Epoch, s.awaiting = s.session.Epoch-1, true }

func (s *script) register(mux *sunrpc.Mux) {
	snfs.Open.Handle(mux, func(req *sunrpc.Request, _ *snfs.OpenArgs, result *snfs.OpenResult) error {
		var delay time.Duration
		s.do(func() {
			*result = snfs.OpenResult{CacheEnabled: true, Session: s.session, Attr: nfsv2.Attr{Type: nfsv2.TypeRegular}}
			s.calls, s.peer, delay, s.openDelay = append(s.calls, "open"), req.Peer(), s.openDelay, 0
		})
		time.Sleep(delay)
		return nil
	})
	on(snfs.Close, func(args *snfs.CloseArgs) (result nfsv2.StatusResult) {
		s.do(func() { s.calls = append(s.calls, fmt.Sprint("close ", args.Mode, " ", args.Clean)) })
		return result
	})(mux)
	on(snfs.KeepAlive, func(*snfs.Handle) (result snfs.KeepAliveResult) {
		s.do(func() { result.Session, result.Reopen, s.calls = s.session, s.awaiting, append(s.calls, "alive") })
		return result
	})(mux)
	on(snfs.Reopen, func(args *snfs.ReopenArgs) (result snfs.ReopenResult) {
		s.do(func() {
			if s.onReopen != nil {
				s.onReopen(args, &result)
			}
			result.Session, s.awaiting = s.session, s.awaiting && !args.Last
			s.calls = append(s.calls, fmt.Sprint("reopen ", len(args.Opens), " ", args.Last))
		})
		return result
	})(mux)
}

// wantCalls checks the calls since it was last used.
func (s *script) wantCalls(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	s.do(func() {
		if !slices.Equal(s.calls, want) {
			t.Errorf("calls are %q, want %q", s.calls, want)
		}
		s.calls = nil
	})
}

func scripted(t *testing.T, test func(t *testing.T, s *script, h *holder)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &script{session: snfs.Session{Epoch: 100, ID: 1, Term: 30}}
		h := mockHolder(t, Options{Protocol: SNFS}, s.register)
		s.wantCalls(t, "alive")
		test(t, s, h)
	})
}

func TestKeepAlivesAndCloses(t *testing.T) {
	scripted(t, func(t *testing.T, s *script, h *holder) {
		info := h.acquire(h.root, WantRead)
		if h.acquire(h.root, WantWrite).Grant.Term != info.Grant.Term {
			t.Error("opens of one session have different terms")
		}
		time.Sleep(41 * time.Second)
		s.wantCalls(t, "open", "open", "alive", "alive", "alive", "alive")
		if !h.stands(info) {
			t.Error("the term ran out")
		}
		for _, stillOpen := range []Rights{MayRead | MayWrite, MayRead, MayRead, 0, 0} {
			must(t, h.Release(t.Context(), h.root, stillOpen))
		}
		time.Sleep(time.Hour)
		s.wantCalls(t, "close WRITE true", "close READ true")
	})
}

func TestANewSessionEndsTheTermForGood(t *testing.T) {
	scripted(t, func(t *testing.T, s *script, h *holder) {
		old := h.acquire(h.root, WantRead)
		s.do(func() { s.session.ID++ })
		if now := h.acquire("other", WantRead); !h.stands(now) || h.stands(old) {
			t.Errorf("the terms end at %v and %v", old.Grant.Term.End(), now.Grant.Term.End())
		}
		must(t, h.Release(t.Context(), h.root, 0))
		s.wantCalls(t, "open", "open")
	})
}

func TestALateOpenIsNotBelieved(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*script)
		want      []string
	}{
		"old session": {func(s *script) { s.session.ID++ }, []string{"open", "alive", "open"}},
		"old epoch":   {(*script).restart, []string{"open", "alive", "reopen 0 true", "open"}},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, s *script, h *holder) {
				s.do(func() { s.openDelay = 1500 * time.Millisecond })
				time.AfterFunc(time.Millisecond, func() { s.do(func() { c.meanwhile(s) }) })
				info := h.acquire(h.root, WantRead)
				s.wantCalls(t, c.want...)
				if time.Sleep(time.Minute); !h.stands(info) {
					t.Error("the grant is not of the new session")
				}
			})
		})
	}
}

func TestAnOpenOvertakenByACallbackIsRepeated(t *testing.T) {
	scripted(t, func(t *testing.T, s *script, h *holder) {
		h.OnRecall(func(_ Handle, answer func(Rights)) { answer(MayRead) })
		s.do(func() { s.openDelay = 500 * time.Millisecond })
		callBack := func() {
			var peer sunrpc.Peer
			s.do(func() { peer = s.peer })
			if result, err := snfs.Callback.Call(t.Context(), peer, &snfs.CallbackArgs{Invalidate: true}); err != nil || result.StillOpen != snfs.Reading {
				t.Errorf("got %+v, %v", result, err)
			}
		}
		time.AfterFunc(time.Millisecond, callBack)
		h.acquire(h.root, WantRead)
		s.wantCalls(t, "open", "open")

		callBack()
		s.do(s.restart)
		time.Sleep(12 * time.Second)
		s.wantCalls(t, "alive", "reopen 0 true") // it is open, but not caching
	})
}

func TestReopening(t *testing.T) {
	const first, rest, last = "reopen 512 false", "reopen 8 false", "reopen 8 true"
	for name, c := range map[string]struct {
		onReopen func(*script, *snfs.ReopenArgs, *snfs.ReopenResult)
		kept     bool
		want     []string
	}{
		"in batches": {func(*script, *snfs.ReopenArgs, *snfs.ReopenResult) {}, true, []string{"alive", first, rest, last}},
		"refused": {func(_ *script, args *snfs.ReopenArgs, result *snfs.ReopenResult) {
			if len(args.Opens) > 0 {
				result.Status = snfs.ErrExpired
			}
		}, false, []string{"alive", first, "alive", "reopen 0 true"}},
		"the last reply is lost": {func(_ *script, args *snfs.ReopenArgs, result *snfs.ReopenResult) {
			if args.Last {
				result.Status = snfs.ErrExpired
			}
		}, true, []string{"alive", first, rest, last, "alive"}},
		"a second crash": {func(s *script, args *snfs.ReopenArgs, _ *snfs.ReopenResult) {
			if len(args.Opens) == 8 {
				s.restart()
				s.onReopen = nil
			}
		}, true, []string{"alive", first, rest, "alive", first, rest, last}},
		"a crash before the last": {func(s *script, args *snfs.ReopenArgs, _ *snfs.ReopenResult) {
			if args.Last {
				s.restart()
			}
		}, false, []string{"alive", first, rest, last, "alive"}},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, s *script, h *holder) {
				var info Info
				for i := range snfs.MaxReopens + 8 {
					info = h.acquire(Handle(fmt.Sprint(i)), WantWrite)
				}
				s.do(func() {
					s.restart()
					s.calls, s.onReopen = nil, func(args *snfs.ReopenArgs, result *snfs.ReopenResult) { c.onReopen(s, args, result) }
				})
				time.Sleep(12 * time.Second)
				s.wantCalls(t, c.want...)
				session := h.Coherent.(*driverSNFS).session
				session.mu.Lock()
				defer session.mu.Unlock()
				if open := len(session.cachingOpens()); h.stands(info) || (open > 0) != c.kept {
					t.Errorf("%d files are open, and the old term ends at %v", open, info.Grant.Term.End())
				}
			})
		})
	}
}

func TestReopeningAtOurServer(t *testing.T) {
	for downtime, kept := range map[time.Duration]bool{time.Second: true, 2 * time.Minute: false} {
		for _, transport := range []string{"tcp", "udp"} {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t)
				h := s.holder(Options{Protocol: SNFS, Transport: transport})
				file := h.create("f")
				info := h.acquire(file, WantWrite)
				s.network.SetFaults(simnet.Faults{Duplicate: 0.5, Delay: time.Millisecond, Jitter: 20 * time.Millisecond})
				s.crashFor(downtime)
				start := time.Now()
				h.wantContents(file, "")
				wantWithin(t, start, 6*time.Second) // the grace period ends early
				time.Sleep(5 * time.Minute)
				if err := h.writeBack(file, "a"); h.stands(info) || (err == nil) != kept {
					t.Errorf("after %v on %s: the term ends at %v, and a write-back gave %v", downtime, transport, info.Grant.Term.End(), err)
				}
			})
		}
	}
}
