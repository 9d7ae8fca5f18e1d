//go:build linux || darwin || freebsd

package osfs

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxGraves   = 1 << 16 // in each of two generations
	maxArrivals = 1 << 18

	// A census is believed for trustFactor times as long as it took, within these bounds.
	trustFactor = 50
	minTrust    = 5 * time.Second
	maxTrust    = 10 * time.Minute
)

// census is what one search found.
type census struct {
	inodes   []uint64 // sorted
	complete bool
	expires  time.Time

	// arrivals are the inodes seen in use since the search began. It is nil
	// once there are too many, which voids the census.
	arrivals map[uint64]struct{}
}

func (c *census) lists(inode uint64) bool {
	_, found := slices.BinarySearch(c.inodes, inode)
	return found
}

func (c *census) note(inode uint64) {
	if c == nil || c.arrivals == nil || c.lists(inode) {
		return
	}
	c.arrivals[inode] = struct{}{}
	if len(c.arrivals) > maxArrivals {
		c.arrivals = nil
	}
}

// wish is one inode that callers are waiting for.
type wish struct {
	done chan struct{}
	path []step // nil unless it was found
}

// searcher runs one search at a time for all callers, and remembers what is gone.
type searcher struct {
	fs       *FS
	limit    int
	now      func() time.Time
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	searches atomic.Int64

	mu        sync.Mutex
	last      *census
	current   *census // being taken
	restUntil time.Time
	wishes    map[uint64]*wish

	// graves and oldGraves are the objects that we removed ourselves.
	graves, oldGraves map[vfs.ID]struct{}
}

func newSearcher(f *FS, limit int) *searcher {
	s := &searcher{fs: f, limit: limit, now: time.Now, wishes: map[uint64]*wish{}, graves: map[vfs.ID]struct{}{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

func (s *searcher) close() {
	s.stop()
	s.running.Wait()
}

// sighted notes that an object is in the tree, whatever was believed.
func (s *searcher) sighted(id vfs.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.graves, id)
	delete(s.oldGraves, id)
	s.dropExpired()
	s.last.note(id.Inode)
	s.current.note(id.Inode)
}

func (s *searcher) dropExpired() {
	if s.last != nil && s.now().After(s.last.expires) {
		s.last = nil
	}
}

func (s *searcher) bury(id vfs.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.graves) >= maxGraves {
		s.graves, s.oldGraves = map[vfs.ID]struct{}{}, s.graves
	}
	s.graves[id] = struct{}{}
}

func (s *searcher) isBuried(id vfs.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, recent := s.graves[id]
	_, old := s.oldGraves[id]
	return recent || old
}

// verdict returns the error for an object that is not where the index has it,
// if a new search would add nothing.
func (s *searcher) verdict(id vfs.ID) (known bool, err error) {
	if id.Inode == 0 || s.isBuried(id) {
		return true, vfs.ErrStale
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropExpired()
	if s.last == nil || s.last.arrivals == nil || s.last.lists(id.Inode) {
		return false, nil
	}
	if _, arrived := s.last.arrivals[id.Inode]; arrived {
		return false, nil
	}
	if !s.last.complete {
		return true, vfs.ErrBusy
	}
	return true, vfs.ErrStale
}

// find joins the search, starting one if need be. It returns the path of inode as
// soon as that is seen, or nil when the search or ctx ends.
func (s *searcher) find(ctx context.Context, inode uint64) []step {
	s.mu.Lock()
	w := s.wishes[inode]
	if w == nil && len(s.wishes) < maxArrivals {
		w = &wish{done: make(chan struct{})}
		s.wishes[inode] = w
	}
	if s.current == nil {
		s.current = &census{arrivals: map[uint64]struct{}{}}
		rest := time.Until(s.restUntil)
		s.running.Go(func() { s.search(rest) })
	}
	s.mu.Unlock()
	if w == nil {
		return nil
	}
	select {
	case <-w.done:
		return w.path
	case <-ctx.Done():
		return nil
	}
}

// offer tells whoever waits for e that it is in the directory at path.
func (s *searcher) offer(path []step, e entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if w := s.wishes[e.inode]; w != nil {
		w.path = append(slices.Clone(path), step{e.inode, e.name})
		close(w.done)
		delete(s.wishes, e.inode)
	}
}

// search goes on to the end even when no caller waits, so that its cost is paid once.
func (s *searcher) search(rest time.Duration) {
	s.searches.Add(1)
	pause(s.ctx, rest)
	start := time.Now()
	inodes, err := survey(s.ctx, s.fs, s.limit, s.offer)
	took := time.Since(start)
	if err != nil && s.ctx.Err() == nil {
		s.fs.log.Warn("cannot tell whether some file handles are stale, so their clients are told to retry", "cause", err)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.current
	c.inodes, c.complete = inodes, err == nil
	c.expires = s.now().Add(min(max(trustFactor*took, minTrust), maxTrust))
	s.last, s.current = c, nil
	s.restUntil = time.Now().Add(took) // searching takes half of one core at most
	for _, w := range s.wishes {
		close(w.done)
	}
	clear(s.wishes)
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
