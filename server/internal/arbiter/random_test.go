package arbiter

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

const randomFiles = 3

// believer is a client that keeps its own account of its rights, from the
// arbiter's answers alone, on a clock that is as slow as the skew allows.
type believer struct {
	*actor
	deaf         bool // to recalls
	session      *Client
	sessionUntil Time
	rights       [randomFiles]rights
	inbox        []Recall
	blocked      *call
}

// rights are the times until which a client uses its cache, and delays writes.
type rights struct{ cache, delay Time }

type call struct {
	file    File
	need    Need
	request Mode
	since   Time
}

const forever = Time(1 << 62)

func (b *believer) may(until Time) bool {
	return b.now < until && (b.id.Kind == Leases || b.now < b.sessionUntil)
}

func (b *believer) renew() {
	if b.id.Kind != Opens {
		return
	}
	if c := b.client(); c != b.session {
		b.session, b.rights = c, [randomFiles]rights{}
	}
	if term := b.keepAlive(); term > 0 {
		b.sessionUntil = b.now + term + skew
	}
}

// bracket is an operation that has been cleared and has not left.
type bracket struct {
	call
	by *believer
	op *Op
}

type world struct {
	*scene
	random   *rand.Rand
	clients  []*believer
	brackets []bracket

	grants, releases int
}

func (w *world) begin(b *believer, c call) {
	b.renew()
	w.file = c.file
	op := b.op()
	op.Opening = b.id.Kind == Opens && c.request != 0
	w.Enter(op)
	d := w.Clear(w.now, op, c.need)
	w.post(d.Recalls)
	if d.Blocked {
		w.Leave(op)
		b.blocked = &c
		return
	}
	if b.blocked != nil {
		w.releases++
	}
	b.blocked = nil
	w.brackets = append(w.brackets, bracket{c, b, op})
}

func (w *world) finish(i int) {
	br := w.brackets[i]
	w.brackets = slices.Delete(w.brackets, i, i+1)
	defer w.Leave(br.op)
	if br.request == 0 {
		return
	}
	g := w.Grant(w.now, br.op, Request{Mode: br.request, Term: term})
	if !g.Caching {
		return // as if the answer were lost
	}
	w.grants++
	until := w.now + g.Term + skew
	if br.by.id.Kind == Opens {
		until = forever
	}
	r := &br.by.rights[br.file.Inode]
	r.cache = until
	if br.request == Writing {
		r.delay = until
	}
}

func (w *world) post(recalls []Recall) {
	for _, r := range recalls {
		for _, b := range w.clients {
			if b.id == r.Client.ID && !b.deaf {
				b.inbox = append(b.inbox, r)
			}
		}
	}
}

func (w *world) obey(b *believer) {
	r := b.inbox[0]
	b.inbox = b.inbox[1:]
	stillOpen := Mode(w.random.IntN(4))
	if r.Invalidate || stillOpen != Reading|Writing || b.id.Kind == Leases {
		b.rights[r.File.Inode] = rights{}
	}
	if b.id.Kind == Opens {
		w.Answered(w.now, r, stillOpen)
	} else {
		w.Vacate(w.now, r.File, r.Client, b.next())
	}
}

func (w *world) step() {
	b := w.clients[w.random.IntN(len(w.clients))]
	file := File{Inode: w.random.Uint64N(randomFiles)}
	switch n := w.random.IntN(100); {
	case n < 25 && b.blocked == nil:
		c := call{file: file, need: ToRead, since: w.now}
		if b.id.Machine != "" {
			c.request = Mode(w.random.IntN(3))
			c.need = needOf(c.request)
		}
		if n < 4 {
			c.need = ToChange
		}
		w.begin(b, c)
	case n < 55 && len(w.brackets) > 0:
		w.finish(w.random.IntN(len(w.brackets)))
	case n < 80 && len(b.inbox) > 0:
		w.obey(b)
	case n == 80 && b.id.Kind == Opens:
		b.rights[file.Inode] = rights{}
		w.Close(w.now, file, b.client(), b.next(), Reading|Writing, w.random.IntN(2) == 0)
	case n == 81:
		w.post(w.ChangedOutside(w.now, file))
	case n == 82:
		b.renew()
	case n > 85:
		w.pass(time.Duration(w.random.Int64N(int64(4 * time.Second))))
		for _, b := range w.clients {
			if b.blocked != nil {
				w.begin(b, *b.blocked)
			}
		}
		w.post(w.Sweep(w.now))
	}
}

func (w *world) check() {
	for _, b := range w.clients {
		if b.blocked != nil && w.now > b.blocked.since+2*maxOvertime {
			w.t.Fatalf("%q has been blocked since %v", b.id.Machine, b.blocked.since)
		}
		for inode, r := range b.rights {
			for _, other := range w.clients {
				if other != b && b.may(r.delay) && other.may(other.rights[inode].cache) {
					w.t.Fatalf("at %v, %s delays writes while %s caches", w.now, b.id.Machine, other.id.Machine)
				}
			}
		}
		for _, br := range w.brackets {
			r := b.rights[br.file.Inode]
			if br.by != b && (b.may(r.delay) || br.need == ToChange && b.may(r.cache)) {
				w.t.Fatalf("at %v, an operation of %q runs against the cache of %s", w.now, br.by.id.Machine, b.id.Machine)
			}
		}
	}
}

func TestRightsNeverConflictAndNobodyWaitsForEver(t *testing.T) {
	var grants, releases int
	for seed := range uint64(60) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			s := newScene(t)
			w := &world{scene: s, random: rand.New(rand.NewPCG(seed, 0))}
			if seed%4 == 0 {
				s.config.MaxHolds = 4
			}
			for _, a := range []*actor{s.plain(), s.bsd("A"), s.nqnfs("B"), s.snfs("C"), s.snfs("D")} {
				w.clients = append(w.clients, &believer{actor: a, deaf: w.random.IntN(5) == 0})
			}
			for w.now < time.Hour {
				w.step()
				w.check()
			}
			for len(w.brackets) > 0 {
				w.finish(0)
			}
			s.Sweep(s.now + 2*fenceLifetime)
			want(s, s.Holds()+len(s.holds)+len(s.ops)+len(s.shared)+len(s.clients), 0)
			grants, releases = grants+w.grants, releases+w.releases
		})
	}
	t.Logf("%d grants, %d operations released", grants, releases)
	if !t.Failed() && (grants == 0 || releases == 0) {
		t.Error("the runs exercised nothing")
	}
}
