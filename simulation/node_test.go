package simulation

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// volatileNode is an open object of a volatileFS.
type volatileNode struct {
	vfs.Node
	fs       *volatileFS
	byServer bool
}

var _ vfs.Watcher = (*volatileNode)(nil)

// wrap returns a node like n for another object.
func (n volatileNode) wrap(node vfs.Node, err error) (vfs.Node, error) {
	if err != nil {
		return nil, err
	}
	n.Node = node
	return &n, nil
}

func (n volatileNode) Lookup(name string) (vfs.Node, error) { return n.wrap(n.Node.Lookup(name)) }
func (n volatileNode) Parent() (vfs.Node, error)            { return n.wrap(n.Node.Parent()) }

func (n volatileNode) WriteAt(p []byte, offset int64) error {
	r, file := n.fs.result, n.fs.ids[n.Attr().ID]
	for i, t := range tagsIn(file, p) {
		r.note(func(now time.Duration) {
			r.landings[t] = append(r.landings[t], landing{now, file, int(offset)/cellSizes[file] + i, t})
		})
		n.fs.landed(t)
	}
	defer n.fs.soil(file, int(offset), int(offset)+len(p))
	return n.changed(n.Node.WriteAt(p, offset))
}

func (n volatileNode) SetAttr(changes vfs.Changes) error {
	if file, isData := n.fs.ids[n.Attr().ID]; isData && changes.Size != nil {
		defer n.fs.soil(file, int(*changes.Size), math.MaxInt)
		r := n.fs.result
		r.note(func(now time.Duration) {
			r.truncations = append(r.truncations, landing{when: now, file: file, cell: int(*changes.Size) / cellSizes[file]})
		})
	}
	if n.fs.result.Plan.Sabotage == ignoredTimes {
		changes.Modified = nil
	}
	return n.changed(n.Node.SetAttr(changes))
}

func (n volatileNode) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	node, err := n.Node.Create(name, spec)
	return n.wrap(node, n.changed(n.noteNaming(err, opCreate, name, name)))
}

func (n volatileNode) Remove(name string) error {
	objects := n.named(name)
	return n.changed(n.noteNaming(n.Node.Remove(name), opRemove, name, name), objects...)
}

func (n volatileNode) Rename(name string, toDir vfs.Node, toName string) error {
	to := toDir.(*volatileNode)
	objects := slices.Concat(n.named(name), to.named(toName), []vfs.ID{to.Attr().ID})
	return n.changed(n.noteNaming(n.Node.Rename(name, to.Node, toName), opRename, name, toName), objects...)
}

// noteNaming follows a change to names, and passes its error on.
func (n volatileNode) noteNaming(err error, v verb, name, toName string) error {
	if r := n.fs.result; err == nil && n.byServer {
		r.note(func(now time.Duration) {
			r.namings = append(r.namings, op{verb: v, at: numberOf(name), to: numberOf(toName), call: now})
		})
	}
	return err
}

// numberOf returns -1 for a name that no worker uses, such as a client gives to an open file that it removes.
func numberOf(name string) (number int) {
	if _, err := fmt.Sscanf(name, "n%d", &number); err != nil {
		return -1
	}
	return number
}

// named returns the object that has a name, if any does.
func (n volatileNode) named(name string) []vfs.ID {
	node, err := n.Node.Lookup(name)
	if err != nil {
		return nil
	}
	defer node.Close()
	return []vfs.ID{node.Attr().ID}
}

// changed follows a change to n and to others, and passes its error on.
func (n volatileNode) changed(err error, others ...vfs.ID) error {
	if err != nil {
		return err
	}
	if r := n.fs.result; n.byServer {
		r.note(func(now time.Duration) { r.lessons = append(r.lessons, lesson{now, r.Plan.clockOffset(now)}) })
	}
	if n.fs.result.Plan.Sabotage != muteWatches {
		n.fs.watches.tell(append(others, n.Attr().ID))
	}
	return nil
}

func (n volatileNode) Sync() error {
	if file, isData := n.fs.ids[n.Attr().ID]; isData {
		n.fs.sync(file, n.Node)
	}
	return nil
}

func (n volatileNode) Watch(changed func()) (stop func(), err error) {
	return n.fs.watches.add(&watch{n.Attr().ID, changed}), nil
}

// watches stands for inotify, which reports the server's own changes too.
type watches struct {
	mu  sync.Mutex
	all []*watch
}

type watch struct {
	id      vfs.ID
	changed func()
}

func (w *watches) add(added *watch) (stop func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.all = append(w.all, added)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.all = slices.DeleteFunc(w.all, func(each *watch) bool { return each == added })
	}
}

func (w *watches) tell(changed []vfs.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, each := range w.all {
		if slices.Contains(changed, each.id) {
			go each.changed()
		}
	}
}
