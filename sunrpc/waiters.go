package sunrpc

import "sync"

// waiters knows the calls that have had to wait. A long wait draws retransmissions,
// even of calls that are safe to repeat, and each would otherwise wait too.
// [Limits.Waiting] and the workers bound it.
type waiters struct {
	mu     sync.Mutex
	latest map[cacheKey]Peer // where each call's latest copy came from
}

// begin reports whether the call is the first of its copies to wait.
func (w *waiters) begin(key cacheKey, from Peer) (first bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.latest == nil {
		w.latest = make(map[cacheKey]Peer)
	}
	_, known := w.latest[key]
	w.latest[key] = from
	return !known
}

// end forgets a call that has been served, and returns where its latest copy came from.
func (w *waiters) end(key cacheKey) Peer {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer delete(w.latest, key)
	return w.latest[key]
}
