// Package keylock has a mutex for every key, and stores only those in use.
package keylock

import "sync"

// Table is a set of locks. The zero value is ready to use.
type Table[K comparable] struct {
	mu sync.Mutex
	// A key is present while it is locked, with those who wait for it in order.
	held map[K][]waiter
}

type waiter struct {
	turn   chan struct{}
	passes bool // it does not want the lock
}

// Lock waits for the key. It waits on a channel, so virtual time can pass meanwhile.
func (t *Table[K]) Lock(key K) {
	t.mu.Lock()
	waiters, locked := t.held[key]
	if !locked {
		if t.held == nil {
			t.held = make(map[K][]waiter)
		}
		t.held[key] = nil
		t.mu.Unlock()
		return
	}
	turn := make(chan struct{})
	t.held[key] = append(waiters, waiter{turn: turn})
	t.mu.Unlock()
	<-turn
}

// Behind returns a channel that is closed once all who now hold or await the key
// have unlocked it, or nil if nobody does.
func (t *Table[K]) Behind(key K) <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	waiters, locked := t.held[key]
	if !locked {
		return nil
	}
	turn := make(chan struct{})
	t.held[key] = append(waiters, waiter{turn: turn, passes: true})
	return turn
}

// Unlock hands the key to whoever has waited longest.
func (t *Table[K]) Unlock(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	waiters := t.held[key]
	for i, w := range waiters {
		if close(w.turn); !w.passes {
			t.held[key] = waiters[i+1:]
			return
		}
	}
	delete(t.held, key)
}
