package listing

import (
	"container/list"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxCacheBytes    = 128 << 20
	snapshotOverhead = 256
	maxIdle          = 2 * time.Minute

	// A directory up to this size is read again whenever it has changed.
	smallDirectory = 1024

	// A larger one that keeps changing is read again only when its snapshot has
	// reached this age per entry, which keeps a listing linear in its size.
	agePerEntry = 50 * time.Microsecond

	// timestampGrain is how far apart two changes may be and still share a timestamp.
	timestampGrain = 2 * time.Second
)

// Cache holds snapshots of the directories being listed. The zero value is ready to use.
type Cache[K comparable] struct {
	reading keylock.Table[K]

	mu     sync.Mutex
	byKey  map[K]*list.Element
	recent list.List // of *cached[K], latest use first
	bytes  int
}

type cached[K comparable] struct {
	key K
	*snapshot
	changed     time.Time // the directory's, before it was read
	taken, used time.Time
}

// After returns the entries that follow a cookie, without "." and "..". The caller
// must not change them. A listing from the start shows the directory as it is now.
// Later pieces of a large one may come from a slightly older view, as POSIX allows.
func (c *Cache[K]) After(key K, dir vfs.Node, cookie uint64) ([]Entry, error) {
	c.reading.Lock(key)
	defer c.reading.Unlock(key)
	changed, previous := dir.Attr().Changed, &snapshot{}
	if known := c.get(key); known != nil {
		if known.serves(cookie, changed) {
			return known.after(cookie), nil
		}
		previous = known.snapshot
	}
	taken := time.Now()
	fresh, err := takeSnapshot(dir, previous)
	if err != nil {
		return nil, err
	}
	c.put(&cached[K]{key: key, snapshot: fresh, changed: changed, taken: taken, used: time.Now()})
	return fresh.after(cookie), nil
}

func (s *cached[K]) serves(cookie uint64, changed time.Time) bool {
	large := len(s.entries) > smallDirectory
	switch {
	case changed.Equal(s.changed) && s.taken.Sub(changed) > timestampGrain && large:
		return true
	case cookie == 0 || !large:
		// Reading again costs little more than the listing itself, and is right
		// even on a backend whose directories have no useful times.
		return false
	}
	return time.Since(s.taken) < time.Duration(len(s.entries))*agePerEntry
}

func (c *Cache[K]) get(key K) *cached[K] {
	c.mu.Lock()
	defer c.mu.Unlock()
	element := c.byKey[key]
	if element == nil {
		return nil
	}
	c.recent.MoveToFront(element)
	known := element.Value.(*cached[K])
	known.used = time.Now()
	return known
}

func (c *Cache[K]) put(fresh *cached[K]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKey == nil {
		c.byKey = make(map[K]*list.Element)
	}
	if element := c.byKey[fresh.key]; element != nil {
		c.remove(element)
	}
	c.byKey[fresh.key] = c.recent.PushFront(fresh)
	c.bytes += snapshotOverhead + fresh.bytes
	for c.recent.Len() > 1 {
		oldest := c.recent.Back()
		if c.bytes <= maxCacheBytes && time.Since(oldest.Value.(*cached[K]).used) < maxIdle {
			break
		}
		c.remove(oldest)
	}
}

func (c *Cache[K]) remove(element *list.Element) {
	old := c.recent.Remove(element).(*cached[K])
	delete(c.byKey, old.key)
	c.bytes -= snapshotOverhead + old.bytes
}
