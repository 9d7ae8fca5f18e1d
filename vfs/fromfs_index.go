package vfs

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"time"
)

const (
	maxTableBytes  = 32 << 20 // for each of the index's two tables
	pathOverhead   = 48       // bytes that a table spends on an entry, beyond its path
	maxWalkEntries = 4_000_000
	maxMisses      = 4096 // both those remembered and those waiting for a walk
	missLifetime   = 5 * time.Second
)

// errWalkTooLong is not ErrStale, because the object may well exist.
var errWalkTooLong = errors.New("vfs: the tree is too large to search for a forgotten ID")

// pathIndex turns inode numbers back into the paths that they are hashes of.
type pathIndex struct {
	src                   fs.FS
	tableLimit, walkLimit int

	mu            sync.Mutex
	recent, older map[uint64]string // when recent is full, it replaces older
	recentBytes   int
	rotations     int
	misses        map[uint64]miss
	wholeUntil    time.Time // until then, the tables are taken to hold the whole tree
	walking       bool
	next          *search // what the next walk will look for
}

type miss struct {
	err   error
	until time.Time
}

// search is one walk. Its fields belong to the walk from its start until done is closed.
type search struct {
	paths map[uint64]string // the inodes wanted; "" until found
	err   error             // the answer for those not found
	done  chan struct{}
}

func newPathIndex(src fs.FS) *pathIndex {
	return &pathIndex{
		src: src, tableLimit: maxTableBytes, walkLimit: maxWalkEntries,
		recent: map[uint64]string{}, misses: map[uint64]miss{},
	}
}

var rootInode = inodeOf(".")

func (x *pathIndex) remember(inode uint64, name string) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.addIfRoom(inode, name) {
		x.older, x.recent, x.recentBytes = x.recent, map[uint64]string{}, 0
		x.rotations++
		x.wholeUntil = time.Time{}
		x.addIfRoom(inode, name)
	}
}

func (x *pathIndex) addIfRoom(inode uint64, name string) bool {
	if _, ok := x.recent[inode]; ok {
		return true
	}
	cost := len(name) + pathOverhead
	if x.recentBytes+cost > x.tableLimit {
		return false
	}
	x.recent[inode] = name
	x.recentBytes += cost
	return true
}

// known answers from memory, or returns "" and no error.
func (x *pathIndex) known(inode uint64) (string, error) {
	if name, ok := x.recent[inode]; ok {
		return name, nil
	}
	if name, ok := x.older[inode]; ok {
		return name, nil
	}
	now := time.Now()
	if now.Before(x.wholeUntil) {
		return "", ErrStale
	}
	if m := x.misses[inode]; now.Before(m.until) {
		return "", m.err
	}
	return "", nil
}

func (x *pathIndex) find(ctx context.Context, inode uint64) (string, error) {
	if inode == rootInode {
		return ".", nil
	}
	x.mu.Lock()
	var s *search
	name, err := x.known(inode)
	if name == "" && err == nil {
		s, err = x.join(inode)
	}
	x.mu.Unlock()
	if s == nil {
		return name, err
	}
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case <-s.done:
	}
	if name := s.paths[inode]; name != "" {
		return name, nil
	}
	return "", s.err
}

// join adds inode to the next walk, as one under way may have passed it already.
// Walks have their own goroutine, so that an impatient caller wastes no work.
func (x *pathIndex) join(inode uint64) (*search, error) {
	if x.next == nil {
		x.next = &search{paths: map[uint64]string{}, err: ErrStale, done: make(chan struct{})}
	}
	if len(x.next.paths) >= maxMisses {
		return nil, ErrBusy
	}
	x.next.paths[inode] = ""
	if !x.walking {
		x.walking = true
		go x.runSearches()
	}
	return x.next, nil
}

func (x *pathIndex) runSearches() {
	x.mu.Lock()
	defer x.mu.Unlock()
	for x.next != nil {
		s := x.next
		x.next = nil
		x.run(s)
		close(s.done)
	}
	x.walking = false
}

// run settles a search. It is called with x.mu held, and releases it while it walks.
func (x *pathIndex) run(s *search) {
	unknown := 0
	for inode := range s.paths {
		name, err := x.known(inode)
		s.paths[inode] = name
		if name == "" && !errors.Is(err, ErrStale) {
			unknown++
		}
	}
	if unknown == 0 {
		return // the previous walk answered everything
	}
	rotations := x.rotations
	x.mu.Unlock()
	whole := x.walk(s)
	x.mu.Lock()

	until := time.Now().Add(missLifetime)
	if whole && rotations == x.rotations {
		x.wholeUntil = until
	}
	if len(x.misses)+len(s.paths) > maxMisses {
		clear(x.misses)
	}
	for inode, name := range s.paths {
		if name == "" {
			x.misses[inode] = miss{s.err, until}
		}
	}
}

// walk looks for the inodes of s. While there is room it remembers every path,
// since after a restart more will be asked for. It reports whether all of the tree fitted.
func (x *pathIndex) walk(s *search) (whole bool) {
	wanted := 0
	for _, name := range s.paths {
		if name == "" {
			wanted++
		}
	}
	fits, failed, budget := true, false, x.walkLimit
	for dirs := []string{"."}; len(dirs) > 0; {
		dir := dirs[len(dirs)-1]
		dirs = dirs[:len(dirs)-1]
		entries, err := fs.ReadDir(x.src, dir)
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			s.err, failed = err, true
		}
		for _, entry := range entries {
			if budget--; budget < 0 {
				s.err = errWalkTooLong
				return false
			}
			child, ok := childPath(dir, entry.Name())
			if !ok {
				continue
			}
			inode := inodeOf(child)
			if name, ok := s.paths[inode]; ok && name == "" {
				s.paths[inode] = child
				wanted--
			}
			if fits {
				x.mu.Lock()
				fits = x.addIfRoom(inode, child)
				x.mu.Unlock()
			}
			if !fits && wanted == 0 {
				return false
			}
			if entry.IsDir() {
				dirs = append(dirs, child)
			}
		}
	}
	return fits && !failed
}
