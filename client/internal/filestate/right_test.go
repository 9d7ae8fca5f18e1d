package filestate

import (
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// events happen at time 0, and their terms end at 10.
var events = map[string]func(*Right){
	"read":      func(r *Right) { r.Granted(0, remote.NewTerm(10), false) },
	"write":     func(r *Right) { r.Granted(0, remote.NewTerm(10), true) },
	"wrote":     (*Right).Wrote,
	"saved":     (*Right).Saved,
	"recalled":  (*Right).Recalled,
	"lost":      (*Right).Lost,
	"reclaimed": func(r *Right) { r.Reclaimed(remote.NewTerm(10)) },
	"extended":  func(r *Right) { r.Extended(remote.NewTerm(20)) },
}

func after(names ...string) *Right {
	r := new(Right)
	for _, name := range names {
		events[name](r)
	}
	return r
}

func TestEveryTransition(t *testing.T) {
	columns := []string{"read", "write", "saved", "recalled", "lost", "reclaimed", "extended"}
	for _, row := range []struct {
		from State
		path []string
		to   [7]State
	}{
		{Uncached, nil, [...]State{Reading, Writing, Uncached, Uncached, Uncached, Uncached, Uncached}},
		{Reading, []string{"read"}, [...]State{Reading, Writing, Uncached, Uncached, Uncached, Reading, Reading}},
		{Writing, []string{"write"}, [...]State{Writing, Writing, Uncached, Uncached, Uncached, Writing, Writing}},
		{Dirty, []string{"write", "wrote"}, [...]State{Dirty, Dirty, Writing, Draining, Lapsed, Draining, Dirty}},
		{Draining, []string{"write", "wrote", "recalled"}, [...]State{Draining, Draining, Uncached, Draining, Lapsed, Draining, Draining}},
		{Lapsed, []string{"write", "wrote", "lost"}, [...]State{Lapsed, Lapsed, Uncached, Lapsed, Lapsed, Draining, Lapsed}},
	} {
		if got := after(row.path...).State(0); got != row.from {
			t.Errorf("%v leads to %v, want %v", row.path, got, row.from)
		}
		for i, event := range columns {
			if got := after(append(row.path, event)...).State(0); got != row.to[i] {
				t.Errorf("%v, %s: got %v, want %v", row.from, event, got, row.to[i])
			}
		}
	}
}

func TestTimeEndsRights(t *testing.T) {
	for _, test := range []struct {
		path []string
		at   time.Duration
		want State
	}{
		{[]string{"read"}, 9, Reading},
		{[]string{"read"}, 10, Uncached},
		{[]string{"write"}, 10, Uncached},
		{[]string{"write", "wrote"}, 10, Lapsed},
		{[]string{"write", "wrote", "extended"}, 10, Draining},
		{[]string{"write", "wrote", "extended"}, 20, Lapsed},
		{[]string{"write", "wrote", "extended", "saved"}, 10, Uncached},
	} {
		if got := after(test.path...).State(test.at); got != test.want {
			t.Errorf("%v at %d: got %v, want %v", test.path, test.at, got, test.want)
		}
	}
}

func TestOnlyATimelyGrantToWriteKeepsWritesDelayed(t *testing.T) {
	for _, test := range []struct {
		at    time.Duration
		write bool
		want  State
	}{{5, true, Dirty}, {5, false, Lapsed}, {12, true, Lapsed}} {
		r := after("write", "wrote")
		if r.Granted(test.at, remote.NewTerm(30), test.write); r.State(15) != test.want {
			t.Errorf("%+v: got %v", test, r.State(15))
		}
	}
}
