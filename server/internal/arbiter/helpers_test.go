package arbiter

import (
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	term    = 30 * time.Second
	skew    = 3 * time.Second
	slack   = 5 * time.Second
	instant = time.Nanosecond
)

var testConfig = Config{MaxTerm: 2 * term, SessionTerm: term, ClockSkew: skew, WriteSlack: slack, MaxHolds: 1000}

// scene is an arbiter, a clock, and the file that everyone is working on.
type scene struct {
	*Arbiter
	t    *testing.T
	now  Time
	file File
	sent []Recall // since wantRecalls
}

func newScene(t *testing.T) *scene { return restarted(t, Promises{}) }

func restarted(t *testing.T, p Promises) *scene {
	return &scene{Arbiter: New(testConfig, p), t: t}
}

// actor makes calls as the server would for one client. Each call takes the next number.
type actor struct {
	*scene
	id       ClientID // zero for plain NFS
	ordered  bool
	sequence uint32
}

func (s *scene) nqnfs(name string) *actor {
	return &actor{scene: s, id: ClientID{Kind: Leases, Machine: name}, ordered: true}
}

func (s *scene) bsd(name string) *actor {
	return &actor{scene: s, id: ClientID{Kind: Leases, Machine: name}}
}

func (s *scene) snfs(name string) *actor {
	return &actor{scene: s, id: ClientID{Kind: Opens, Machine: name}, ordered: true}
}

func (s *scene) plain() *actor { return &actor{scene: s} }

func (a *actor) client() *Client {
	if a.id == (ClientID{}) {
		return nil
	}
	c := a.Join(a.now, a.id)
	c.Ordered = a.ordered
	return c
}

func (a *actor) next() uint32 { a.sequence++; return a.sequence }

func (a *actor) op() *Op { return &Op{File: a.file, Client: a.client(), Sequence: a.next()} }

// outcome is what becomes of a call.
type outcome string

const (
	waits        outcome = "waits"
	proceeds     outcome = "proceeds"
	caching      outcome = "caching"
	notCaching   outcome = "not caching"
	inconsistent outcome = "caching, but inconsistent"
	expired      outcome = "expired"
)

func (a *actor) run(op *Op, need Need, request *Request) outcome {
	a.Enter(op)
	defer a.Leave(op)
	d := a.Clear(a.now, op, need)
	a.sent = append(a.sent, d.Recalls...)
	if d.Blocked {
		return waits
	}
	if request == nil {
		return proceeds
	}
	switch g := a.Grant(a.now, op, *request); {
	case !g.Caching:
		return notCaching
	case g.Inconsistent:
		return inconsistent
	}
	return caching
}

func needOf(mode Mode) Need {
	if mode&Writing != 0 {
		return ToExclude
	}
	return ToRead
}

func (a *actor) read() outcome  { return a.run(a.op(), ToRead, nil) }
func (a *actor) write() outcome { return a.run(a.op(), ToChange, nil) }

func (a *actor) lease(mode Mode) outcome {
	return a.run(a.op(), needOf(mode), &Request{Mode: mode, Term: term})
}

func (a *actor) open(mode Mode) outcome {
	op := a.op()
	op.Opening = true
	a.keepAlive()
	return a.run(op, needOf(mode), &Request{Mode: mode})
}

func (a *actor) askToWriteBack() outcome {
	return a.run(a.op(), ToExclude, &Request{Mode: Writing, WriteBack: true})
}

func (a *actor) writeBack() outcome { return a.writeBackAs(a.next()) }

func (a *actor) writeBackAs(sequence uint32) outcome {
	op := &Op{File: a.file, Client: a.client(), Sequence: sequence}
	if !a.MayWriteBack(a.now, op) {
		return expired
	}
	if a.id.Kind == Opens {
		return a.run(op, ToChange, nil)
	}
	if a.run(op, ToChange, &Request{Mode: Writing, WriteBack: true}) == waits {
		return waits
	}
	return proceeds
}

func (a *actor) keepAlive() time.Duration { return a.Renew(a.now, a.client()) }
func (a *actor) vacate()                  { a.Vacate(a.now, a.file, a.client(), a.next()) }
func (a *actor) close(mode Mode)          { a.Close(a.now, a.file, a.client(), a.next(), mode, false) }

func (s *scene) pass(d time.Duration) { s.now += d }

func want[T comparable](s *scene, got, want T) {
	s.t.Helper()
	if got != want {
		s.t.Fatalf("at %v: got %v, want %v", s.now, got, want)
	}
}

func (s *scene) wantState(state State) {
	s.t.Helper()
	want(s, s.State(s.now, s.file), state)
}

// wantRecalls checks and returns the new recalls, given as in "A write-back invalidate, B invalidate".
func (s *scene) wantRecalls(list string) []Recall {
	s.t.Helper()
	var got []string
	for _, r := range s.sent {
		text := r.Client.ID.Machine
		if r.WriteBack {
			text += " write-back"
		}
		if r.Invalidate {
			text += " invalidate"
		}
		if r.Relinquish {
			text += " relinquish"
		}
		got = append(got, text)
	}
	slices.Sort(got)
	want(s, strings.Join(got, ", "), list)
	sent := s.sent
	s.sent = nil
	return sent
}

func (s *scene) answer(recalls []Recall, stillOpen Mode) {
	for _, r := range recalls {
		s.Answered(s.now, r, stillOpen)
	}
}
