package portmap

import (
	"net/netip"
	"slices"
	"sync"
)

// maxRegistered bounds the entries that SET may add. A host with every NFS
// daemon running has about 50.
const maxRegistered = 256

// key is what a table holds at most one entry for.
type key struct {
	program, version uint32
	network
}

type entry struct {
	key

	address netip.AddrPort
	own     bool // set by the embedding program, so no call may change it
}

// table keeps its entries in order of arrival, which is how DUMP lists them.
type table struct {
	mu      sync.RWMutex
	entries []entry
}

// set adds e and reports whether the table now says what e does.
// Only an own entry replaces another.
func (t *table) set(e entry) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	registered := 0
	for i, old := range t.entries {
		if old.key == e.key {
			if e.own {
				t.entries[i] = e
			}
			return t.entries[i].address == e.address
		}
		if !old.own {
			registered++
		}
	}
	if !e.own && registered >= maxRegistered {
		return false
	}
	t.entries = append(t.entries, e)
	return true
}

// unset removes the matching entries that SET added, and reports whether there were any.
func (t *table) unset(program, version uint32, over func(network) bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := len(t.entries)
	t.entries = slices.DeleteFunc(t.entries, func(e entry) bool {
		return !e.own && e.program == program && e.version == version && over(e.network)
	})
	return len(t.entries) < before
}

// find returns the entry for want, or failing that one for another version.
func (t *table) find(want key) (found entry, ok bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, e := range t.entries {
		if e.key == want {
			return e, true
		}
		if !ok && e.program == want.program && e.network == want.network {
			found, ok = e, true
		}
	}
	return found, ok
}

func (t *table) all() []entry {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Clone(t.entries)
}
