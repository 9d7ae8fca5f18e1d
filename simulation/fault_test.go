package simulation

import (
	"context"
	"fmt"
	"slices"
	"time"
)

type faultKind string

const (
	partition     faultKind = "partition"
	clientCrash   faultKind = "client crash"
	serverCrash   faultKind = "server crash"
	serverRestart faultKind = "orderly restart"
)

const (
	// ambushLimit is how long a fault waits for a write-back. It outlasts the longest write delay.
	ambushLimit = 100 * time.Second

	// shutdownLimit is how long a server is given to stop in order.
	shutdownLimit = 20 * time.Second
)

// Fault is a partition, a crash or a restart, and when it is mended. An ambush or a
// shutdown puts both ends off, so the checker goes by the times in the Result.
type Fault struct {
	Kind       faultKind
	Client     int
	Start, End time.Duration

	// Ambush makes it wait until that many of the client's delayed writes have reached
	// the disk, and strike before the last is answered.
	Ambush int

	recovers bool // the server that follows it has to wait out the promises of a crashed one
}

func (f Fault) stopsServer() bool    { return f.Kind == serverCrash || f.Kind == serverRestart }
func (f Fault) hits(client int) bool { return client >= 0 && (f.stopsServer() || f.Client == client) }

func (f Fault) latestEnd() time.Duration {
	switch {
	case f.Ambush > 0:
		return f.End + ambushLimit
	case f.Kind == serverRestart:
		return f.End + shutdownLimit
	}
	return f.End
}

// clashes reports whether f could break something that the other has broken already.
func (f Fault) clashes(other Fault) bool {
	same := f.stopsServer() && other.stopsServer() || f.Kind == other.Kind && f.Client == other.Client
	return same && other.Start <= f.latestEnd() && f.Start <= other.latestEnd()
}

func (f Fault) String() string {
	if f.stopsServer() {
		return fmt.Sprintf("%s until %.6f", f.Kind, f.End.Seconds())
	}
	return fmt.Sprintf("%s of c%d until %.6f", f.Kind, f.Client, f.End.Seconds())
}

func (w *world) inject(f Fault) {
	time.Sleep(f.Start)
	w.count(string(f.Kind), 1)
	length := f.End - f.Start
	begin := func() {
		w.note(func(now time.Duration) {
			f.Start, f.End = now, now+length
			f.recovers = f.Kind == serverCrash || f.Kind == serverRestart && slices.ContainsFunc(w.faults, func(earlier Fault) bool {
				return earlier.recovers && now < earlier.felt()
			})
			w.faults = append(w.faults, f)
		})
	}
	switch f.Kind {
	case partition:
		w.lieInWait(f, func() {
			w.network.Partition(w.host, w.clientHost(f.Client))
			begin()
		})
		time.Sleep(length)
		w.network.Heal(w.host, w.clientHost(f.Client))
	case serverCrash:
		w.lieInWait(f, w.host.Crash)
		w.crashServer()
		begin()
		w.stayDown(length)
	case serverRestart:
		w.shutServerDown()
		begin()
		w.stayDown(length)
	case clientCrash: // see runMachine
		begin()
	}
}

func (w *world) shutServerDown() {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownLimit)
	defer cancel()
	w.note(func(now time.Duration) { w.shutdowns = append(w.shutdowns, now) })
	if err := w.server.Shutdown(ctx); err != nil && ctx.Err() == nil {
		w.fail(anyFile, "the shutdown failed: %v", err)
	}
	w.count("recalls", int(w.server.CoherenceStats().Recalls))
}

func (w *world) stayDown(length time.Duration) {
	time.Sleep(length / 2)
	if w.Plan.HostEdits {
		w.count("host edits while the server was down", 2)
		w.editor.edit()
		w.editor.edit()
	}
	time.Sleep(length - length/2)
	w.host.Restart()
	w.startServer()
}

type ambush struct {
	client, left int
	strike       func()
	struck       chan struct{}
}

// lieInWait calls strike when f's ambush is sprung or has waited in vain, or at once if it has none.
func (w *world) lieInWait(f Fault, strike func()) {
	if f.Ambush == 0 {
		strike()
		return
	}
	a := &ambush{f.Client, f.Ambush, strike, make(chan struct{})}
	w.note(func(time.Duration) { w.ambushes = append(w.ambushes, a) })
	select {
	case <-a.struck:
		w.count("write-backs caught unanswered by a "+string(f.Kind), 1)
	case <-time.After(ambushLimit):
		w.spring(func(each *ambush) bool { return each == a })
	}
}

// springAmbushes is told of each write as it reaches the disk.
func (w *world) springAmbushes(t tag) {
	w.spring(func(a *ambush) bool {
		if o := w.writes[t]; o != nil && o.by.client == a.client && o.ret != never {
			a.left--
		}
		return a.left == 0
	})
}

func (w *world) spring(due func(*ambush) bool) {
	var sprung []*ambush
	w.mu.Lock()
	w.ambushes = slices.DeleteFunc(w.ambushes, func(a *ambush) bool {
		if !due(a) {
			return false
		}
		sprung = append(sprung, a)
		return true
	})
	w.mu.Unlock()
	for _, a := range sprung {
		a.strike()
		close(a.struck)
	}
}
