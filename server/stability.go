package server

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxGatherWait is the longest that a sync waits for other changes to share it.
const maxGatherWait = 2 * time.Millisecond

// stability syncs objects, and keeps the write verifier: a number that changes
// whenever data that were written but not committed may have been lost.
type stability struct {
	verifier atomic.Uint64
	changing *keylock.Table[objectKey]

	mu sync.Mutex
	// running has a channel for each sync under way. The key leaves out the export,
	// as two exports may hold the same file.
	running map[vfs.ID][]chan struct{}
	rounds  map[roundKey]*round // the latest for each object

	losses atomic.Uint64 // counts failed syncs
	lost   [256]vfs.ID   // a ring of the latest ones' objects
}

type roundKey struct {
	export *export
	id     vfs.ID
}

// round is one sync, shared by all who asked for it before it began.
type round struct {
	begun bool
	done  chan struct{}
	err   error
}

var (
	errSyncPanicked = errors.New("the backend panicked while syncing")
	errMayBeLost    = errors.New("another sync failed while the change was being made")
)

func newStability(changing *keylock.Table[objectKey]) *stability {
	var random [8]byte // a clock can repeat across a restart
	_, _ = rand.Read(random[:])
	s := &stability{changing: changing, running: make(map[vfs.ID][]chan struct{}), rounds: make(map[roundKey]*round)}
	s.verifier.Store(binary.BigEndian.Uint64(random[:]))
	return s
}

// sync makes o stable. It also fails if any sync of the object has failed since o
// was opened, because that one may have been told of the loss of this call's changes.
func (s *stability) sync(o *object) error {
	if err := s.share(o); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	size, losses := uint64(len(s.lost)), s.losses.Load()
	for n := o.lossesBefore; n < losses; n++ {
		if losses-n > size || s.lost[n%size] == o.id {
			return errMayBeLost
		}
	}
	return nil
}

// share syncs o. Calls that arrive while the object is being synced gather, and
// share the next sync: the one under way may have missed their changes.
func (s *stability) share(o *object) error {
	key := roundKey{o.export, o.id}
	s.mu.Lock()
	previous := s.rounds[key]
	if previous != nil && !previous.begun {
		s.mu.Unlock()
		<-previous.done
		return previous.err
	}
	own := &round{done: make(chan struct{}), err: errSyncPanicked}
	s.rounds[key] = own
	s.mu.Unlock()
	if previous != nil {
		<-previous.done
	}
	s.awaitQueuedChanges(o)
	s.mu.Lock()
	own.begun = true
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.rounds[key] == own {
			delete(s.rounds, key)
		}
		close(own.done)
	}()
	own.err = s.syncNow(o)
	return own.err
}

// awaitQueuedChanges gives the calls that have already come to change o a moment
// in which to do so and join the round.
func (s *stability) awaitQueuedChanges(o *object) {
	runtime.Gosched() // those that came in the same read may not have reached the lock yet
	if done := s.changing.Behind(o.key()); done != nil {
		select {
		case <-done:
		case <-time.After(maxGatherWait):
		}
	}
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
		s.mu.Lock()
		defer s.mu.Unlock()
		if !synced {
			s.verifier.Add(1)
			s.lost[(s.losses.Add(1)-1)%uint64(len(s.lost))] = o.id
		}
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
