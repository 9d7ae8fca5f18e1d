package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// editor is a program on the server's host. It goes straight to the backend, and syncs what it does.
type editor struct {
	*world
	dice
	tags tag
}

func (e *editor) work() {
	for {
		time.Sleep(e.between(0, pick(e.dice, 50*time.Millisecond, 20*time.Second, 90*time.Second)))
		if e.now() > e.Plan.Length {
			return
		}
		if e.Plan.Sabotage == phantomEdits {
			e.touchAll()
		} else {
			e.edit()
		}
	}
}

func (e *editor) edit() {
	o := &op{by: host, object: e.IntN(files + 1), heard: make([]time.Duration, len(e.Plan.Clients))}
	o.before = e.backend.contents(o.object)
	switch {
	case o.object == directory:
		o.verb, o.at = opRemove, e.IntN(names)
		if e.chance(0.6) {
			o.verb, o.tag = opCreate, tag(1+e.IntN(0o777))
		}
		e.do(o, e.editName)
	case o.object != bulk && e.chance(0.15):
		o.verb, o.at = opTruncate, e.IntN(spans[o.object])
		e.do(o, e.editFile)
	default:
		e.tags++
		o.verb, o.at, o.tag = opWrite, e.IntN(spans[o.object]), e.tags
		e.do(o, e.editFile)
	}
	if o.err != nil {
		return
	}
	e.note(func(time.Duration) { e.edits = append(e.edits, o) })
	for i := range e.Plan.Clients {
		e.running.Go(func() { o.heard[i] = e.awaitNews(i) })
	}
}

func (e *editor) editFile(o *op) error {
	node := e.backend.openOnHost(fileName(o.object))
	defer node.Close()
	if e.Plan.Sabotage == hiddenEdits {
		e.backend.frozen = node.Attr().Changed
		defer func() { e.backend.frozen = time.Time{} }()
	}
	if offset := o.at * cellSizes[o.object]; o.verb == opWrite {
		check(node.WriteAt(o.tag.fill(o.object), int64(offset)))
	} else {
		check(node.SetAttr(vfs.Changes{Size: new(uint64(offset))}))
	}
	return node.Sync()
}

func (e *editor) editName(o *op) error {
	dir, name := e.backend.openOnHost(directoryOf(o.at)), fmt.Sprintf("n%d", o.at)
	defer dir.Close()
	if o.verb == opRemove {
		return dir.Remove(name)
	}
	node, err := dir.Create(name, vfs.Spec{Type: vfs.Regular, Mode: vfs.Mode(o.tag), UID: owner, GID: owner})
	if err == nil {
		node.Close()
	}
	return err
}

const (
	// watchDelay is how long the server gathers events. It may be in the middle of one such wait.
	watchDelay = 2 * 10 * time.Millisecond

	// recallRetry is the longest between two sendings of a recall.
	recallRetry = 4 * time.Second
)

// awaitNews returns when a recall for a change made now must have reached a client. It
// goes by what the network does meanwhile, and not by whether the server sends one.
func (w *world) awaitNews(client int) time.Duration {
	backlog := func() time.Duration { return w.network.Backlog(w.host, w.clientHost(client)) }
	since := max(0, w.now()-recallRetry) // an earlier recall may be the one that is sent again
	for time.Sleep(watchDelay); ; time.Sleep(recallRetry) {
		for backlog() > 0 {
			time.Sleep(backlog())
		}
		time.Sleep(w.Plan.Network.Delay + w.Plan.Network.Jitter + time.Microsecond)
		w.mu.Lock()
		hindered := w.recallLost[clientIP(client)] > since || slices.ContainsFunc(w.faults, func(f Fault) bool {
			return f.Kind != clientCrash && f.hits(client) && f.felt() > since
		})
		w.mu.Unlock()
		if since = w.now(); !hindered {
			return since
		}
	}
}
