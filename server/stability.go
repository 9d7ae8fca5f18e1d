package server

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/vfs"
)

// stability syncs objects, and keeps the write verifier: a number that changes
// whenever data that were written but not committed may have been lost.
type stability struct {
	verifier atomic.Uint64

	mu sync.Mutex
	// running has a channel for each sync under way. The key leaves out the export,
	// as two exports may hold the same file.
	running map[vfs.ID][]chan struct{}
	rounds  map[roundKey]*round // the latest for each object
}

type roundKey struct {
	export *export
	id     vfs.ID
}

// round is one sync, shared by all who asked for it before it began.
type round struct {
	begun   bool
	done    chan struct{}
	failure error // of this sync itself
	err     error // for those who share it
}

var errSyncPanicked = errors.New("the backend panicked while syncing")

func newStability() *stability {
	var random [8]byte // a clock can repeat across a restart
	_, _ = rand.Read(random[:])
	s := &stability{running: make(map[vfs.ID][]chan struct{}), rounds: make(map[roundKey]*round)}
	s.verifier.Store(binary.BigEndian.Uint64(random[:]))
	return s
}

// sync makes o stable. Calls that arrive while the object is being synced gather,
// and share the next sync: the one under way may have missed their changes.
func (s *stability) sync(o *object) error {
	key := roundKey{o.export, o.id}
	s.mu.Lock()
	previous := s.rounds[key]
	if previous != nil && !previous.begun {
		s.mu.Unlock()
		<-previous.done
		return previous.err
	}
	own := &round{begun: previous == nil, done: make(chan struct{}), err: errSyncPanicked}
	s.rounds[key] = own
	s.mu.Unlock()
	if previous != nil {
		<-previous.done
		s.mu.Lock()
		own.begun = true
		s.mu.Unlock()
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.rounds[key] == own {
			delete(s.rounds, key)
		}
		close(own.done)
	}()
	own.failure = s.syncNow(o)
	own.err = own.failure
	if own.err == nil && previous != nil {
		// It may have been told of the loss of changes that were made while it ran.
		own.err = previous.failure
	}
	return own.err
}

// syncNow syncs o. Every sync goes through here, under any protocol, because
// the host may report a loss to one caller only.
func (s *stability) syncNow(o *object) error {
	done := make(chan struct{})
	s.mu.Lock()
	s.running[o.id] = append(s.running[o.id], done)
	s.mu.Unlock()

	synced := false
	defer func() {
		if !synced {
			s.verifier.Add(1)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.running[o.id] = slices.DeleteFunc(s.running[o.id], func(c chan struct{}) bool { return c == done }); len(s.running[o.id]) == 0 {
			delete(s.running, o.id)
		}
		close(done)
	}()
	err := o.node.Sync()
	synced = err == nil
	return err
}

// settledVerifier returns the verifier once the syncs of o now under way have
// ended. One of them may have been told of a loss that a later one was not.
func (s *stability) settledVerifier(o *object) uint64 {
	s.mu.Lock()
	running := slices.Clone(s.running[o.id])
	s.mu.Unlock()
	for _, done := range running {
		<-done
	}
	return s.verifier.Load()
}
