package server

import "sync"

// recentEntries is how many of its latest entries a recent is sure to have. It has at
// most twice as many.
const recentEntries = 1 << 14

// recent is a map that forgets its oldest entries. The zero value is ready to use.
type recent[K comparable, V any] struct {
	mu           sync.Mutex
	newer, older map[K]V
}

func (r *recent[K, V]) put(key K, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newer == nil || len(r.newer) >= recentEntries {
		r.older, r.newer = r.newer, make(map[K]V)
	}
	r.newer[key] = value
}

// get returns the zero value for a key that it does not have.
func (r *recent[K, V]) get(key K) V {
	r.mu.Lock()
	defer r.mu.Unlock()
	if value, ok := r.newer[key]; ok {
		return value
	}
	return r.older[key]
}
