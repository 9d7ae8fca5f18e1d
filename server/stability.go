package server

import (
	"crypto/rand"
	"encoding/binary"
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
}

func newStability() *stability {
	var random [8]byte // a clock can repeat across a restart
	_, _ = rand.Read(random[:])
	s := &stability{running: make(map[vfs.ID][]chan struct{})}
	s.verifier.Store(binary.BigEndian.Uint64(random[:]))
	return s
}

// sync makes o stable. Every sync goes through here, under any protocol, because
// the host may report a loss to one caller only.
func (s *stability) sync(o *object) error {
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
