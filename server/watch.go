package server

import (
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// maxWatches bounds the table. The host may allow fewer.
	maxWatches = 1 << 16

	// watchDelay gathers a burst of events into one look at each file.
	watchDelay = 10 * time.Millisecond

	watchesPerSweep = 1 << 12
)

// watches follows held files on the host, whose own programs the arbiter never hears of.
// A backend reports our changes too, so a file is recalled only if its revision is
// not the one that we left it with.
type watches struct {
	mu       sync.Mutex
	byKey    map[objectKey]*watch
	suspects map[objectKey]*watch
	alerted  chan struct{}
}

type watch struct {
	fs       vfs.FS
	revision uint64
	stop     func()
}

func (w *watches) init() {
	w.byKey, w.suspects, w.alerted = make(map[objectKey]*watch), make(map[objectKey]*watch), make(chan struct{}, 1)
}

// add watches an object that a client is now caching, if the backend can.
func (w *watches) add(o *object) {
	node, ok := o.node.(vfs.Watcher)
	if !ok {
		return
	}
	key := o.key()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byKey[key] != nil || len(w.byKey) >= maxWatches {
		return
	}
	added := &watch{fs: o.export.fs, revision: revisionOf(&o.attr)}
	var err error
	if added.stop, err = node.Watch(func() { w.suspect(key, added) }); err == nil {
		w.byKey[key] = added
		w.suspectLocked(key, added) // it may have changed before the watch began
	}
}

func (w *watches) suspect(key objectKey, suspect *watch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.suspectLocked(key, suspect)
}

func (w *watches) suspectLocked(key objectKey, suspect *watch) {
	w.suspects[key] = suspect
	select {
	case w.alerted <- struct{}{}:
	default:
	}
}

// advance notes a file's revision, and reports whether it is news. A lower one is, since the
// host's clock can be set back.
func (w *watches) advance(key objectKey, revision uint64) (isNews bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if known := w.byKey[key]; known != nil && revision != known.revision {
		known.revision = revision
		return true
	}
	return false
}

func (w *watches) revisionOf(watched *watch) uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return watched.revision
}

func (w *watches) has(key objectKey) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byKey[key] != nil
}

func (w *watches) dropAll() {
	w.mu.Lock()
	all := maps.Clone(w.byKey)
	clear(w.byKey)
	w.mu.Unlock()
	for _, each := range all {
		each.stop()
	}
}

func (k *coherence) followHost() {
	w := &k.watches
	for {
		select {
		case <-w.alerted:
		case <-k.ctx.Done():
			return
		}
		k.pause(watchDelay, nil)
		w.mu.Lock()
		suspects := w.suspects
		w.suspects = make(map[objectKey]*watch)
		w.mu.Unlock()
		for key, suspect := range suspects {
			k.examine(key, suspect)
		}
	}
}

func (k *coherence) examine(key objectKey, suspect *watch) {
	var revision uint64
	known := k.watches.revisionOf(suspect)
	switch node, err := suspect.fs.Open(k.ctx, key.id, vfs.ForMetadata); {
	case err == nil:
		revision = revisionOf(new(node.Attr()))
		node.Close()
	case errors.Is(err, vfs.ErrStale):
		revision = goneRevision
	default:
		return
	}
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		if a.Changing(key.file()) || k.watches.revisionOf(suspect) != known { // what was read may be out of date
			k.watches.suspect(key, suspect)
		} else {
			k.noteRevision(a, now, key, revision)
		}
	})
}

// noteRevision recalls a watched file if the host has changed it. The caller holds the mutex.
func (k *coherence) noteRevision(a *arbiter.Arbiter, now arbiter.Time, key objectKey, revision uint64) {
	if k.watches.advance(key, revision) {
		k.stats.HostChanges++
		k.deliver(a.ChangedOutside(now, key.file()))
	}
}

func (k *coherence) dropIdleWatches() {
	var idle []*watch
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		w, visited := &k.watches, 0
		w.mu.Lock()
		defer w.mu.Unlock()
		for key, each := range w.byKey { // from a random place each time
			if !a.Held(now, key.file()) {
				idle = append(idle, each)
				delete(w.byKey, key)
			}
			if visited++; visited == watchesPerSweep {
				break
			}
		}
	})
	for _, each := range idle {
		each.stop()
	}
}
