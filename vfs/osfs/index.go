//go:build linux || darwin || freebsd

package osfs

import (
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	hintOverhead = 80 // bytes of memory for a hint, besides its name
	maxPending   = 1 << 17
	saveBatch    = 4096
	saveDelay    = time.Second
)

// step is one name on a path, with the inode that it should lead to.
type step struct {
	inode uint64
	name  string
}

// hint says where an inode was last seen. The zero hint stands for none.
type hint struct {
	parent uint64
	name   string
	isDir  bool
	saved  bool // it is in the store, or on its way
}

// index holds hints in bounded memory, in front of an optional store.
type index struct {
	root   uint64
	budget int
	store  *store // or nil

	wake, stop chan struct{}
	saver      sync.WaitGroup

	mu      sync.Mutex
	hints   map[uint64]hint
	bytes   int
	pending map[uint64]hint // changes for the store
	saving  map[uint64]hint // changes being written; read-only
}

func newIndex(root uint64, budget int, s *store) *index {
	x := &index{
		root: root, budget: budget, store: s,
		wake: make(chan struct{}, 1), stop: make(chan struct{}),
		hints: map[uint64]hint{}, pending: map[uint64]hint{},
	}
	if s != nil {
		x.saver.Go(x.keepSaving)
	}
	return x
}

func (x *index) close() {
	close(x.stop)
	x.saver.Wait()
	if x.store != nil {
		x.save()
		x.store.close()
	}
}

// path returns the recorded way from the root to an inode.
func (x *index) path(inode uint64) ([]step, bool) {
	path := make([]step, 0, 8)
	x.mu.Lock()
	defer x.mu.Unlock()
	for inode != x.root {
		h, ok := x.hints[inode]
		if !ok {
			h = x.load(inode)
		}
		if h.name == "" || len(path) == maxDepth { // wrong hints can form a loop
			return nil, false
		}
		if !h.saved && x.enqueue(inode, h) {
			h.saved = true
			x.hints[inode] = h
		}
		path = append(path, step{inode, h.name})
		inode = h.parent
	}
	slices.Reverse(path)
	return path, true
}

// load brings a hint back into memory. It releases x.mu while it reads the store.
func (x *index) load(inode uint64) hint {
	if x.store == nil {
		return hint{}
	}
	h, ok := x.unsaved(inode)
	if !ok {
		x.mu.Unlock()
		h = x.store.get(inode)
		x.mu.Lock()
		if newer, ok := x.hints[inode]; ok {
			return newer
		}
		if newer, ok := x.unsaved(inode); ok {
			h = newer
		}
	}
	if h.name != "" {
		h.saved = true
		x.put(inode, h)
	}
	return h
}

func (x *index) unsaved(inode uint64) (h hint, ok bool) {
	if h, ok = x.pending[inode]; !ok {
		h, ok = x.saving[inode]
	}
	return h, ok
}

// remember records the place of an object that is in use.
func (x *index) remember(parent uint64, s step, isDir bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if old := x.hints[s.inode]; old.parent == parent && old.name == s.name && (old.saved || x.store == nil) {
		return
	}
	h := hint{parent: parent, name: strings.Clone(s.name), isDir: isDir}
	h.saved = x.enqueue(s.inode, h)
	x.put(s.inode, h)
}

// learn records entries met in passing. They push nothing out of memory, and
// are saved only once they are used.
func (x *index) learn(parent uint64, entries []entry) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, e := range entries {
		old, known := x.hints[e.inode]
		if known && (old.parent != parent || old.name != e.name) || !known && x.bytes+hintOverhead+len(e.name) <= x.budget {
			x.put(e.inode, hint{parent: parent, name: e.name, isDir: e.isDir})
		}
	}
}

func (x *index) forget(inode uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.drop(inode)
	x.enqueue(inode, hint{})
}

func (x *index) drop(inode uint64) {
	if old, ok := x.hints[inode]; ok {
		x.bytes -= hintOverhead + len(old.name)
		delete(x.hints, inode)
	}
}

func (x *index) put(inode uint64, h hint) {
	x.drop(inode)
	x.bytes += hintOverhead + len(h.name)
	// Evict at random, but spare a few directories each time: many paths need them.
	spared := 0
	for x.bytes > x.budget && len(x.hints) > 0 {
		for victim, old := range x.hints {
			if old.isDir && spared < 32 {
				spared++
				continue
			}
			x.drop(victim)
			if x.bytes <= x.budget-min(x.budget/64, 16<<10) {
				break
			}
		}
	}
	x.hints[inode] = h
}

// enqueue reports whether the change will reach the store.
func (x *index) enqueue(inode uint64, h hint) bool {
	if x.store == nil || len(x.pending) >= maxPending {
		return false
	}
	x.pending[inode] = h
	select {
	case x.wake <- struct{}{}:
	default:
	}
	return true
}

func (x *index) keepSaving() {
	for {
		select {
		case <-x.wake:
		case <-x.stop:
			return
		}
		select {
		case <-time.After(saveDelay):
			x.save()
		case <-x.stop:
			return
		}
	}
}

func (x *index) save() {
	x.mu.Lock()
	changes := x.pending
	x.saving, x.pending = changes, map[uint64]hint{}
	x.mu.Unlock()

	x.store.put(changes)

	x.mu.Lock()
	x.saving = nil
	x.mu.Unlock()
}
