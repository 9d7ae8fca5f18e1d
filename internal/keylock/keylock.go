// Package keylock has a mutex for every key, and stores only those in use.
package keylock

import "sync"

// Table is a set of locks. The zero value is ready to use.
type Table[K comparable] struct {
	mu sync.Mutex
	// A key is present while it is locked, with those who wait for it in order.
	held map[K][]chan struct{}
}

// Lock waits for the key. It waits on a channel, so virtual time can pass meanwhile.
func (t *Table[K]) Lock(key K) {
	t.mu.Lock()
	waiters, locked := t.held[key]
	if !locked {
		if t.held == nil {
			t.held = make(map[K][]chan struct{})
		}
		t.held[key] = nil
		t.mu.Unlock()
		return
	}
	turn := make(chan struct{})
	t.held[key] = append(waiters, turn)
	t.mu.Unlock()
	<-turn
}

// Unlock hands the key to whoever has waited longest.
func (t *Table[K]) Unlock(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if waiters := t.held[key]; len(waiters) > 0 {
		t.held[key] = waiters[1:]
		close(waiters[0])
		return
	}
	delete(t.held, key)
}
