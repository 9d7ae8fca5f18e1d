//go:build linux || darwin || freebsd

package osfs

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxDepth       = 4096
	maxDirectories = 1_000_000
	maxSurveyTime  = 5 * time.Minute

	// In a tree that never rests, these bound the passes after the first.
	minPasses     = 4
	maxPasses     = 64
	maxSettleTime = 2 * time.Second
)

var errTreeTooLarge = errors.New("the tree has too many names, directories or levels to search")

// listing is what a survey knows of one directory.
type listing struct {
	changed int64 // its change time when it was read
	settled bool  // any later change will move that time
	subdirs []string
}

// surveyor lists the inodes of a tree that may be changing. An object that stays
// put for one whole pass is seen, since moving it there changed its directory.
type surveyor struct {
	ctx      context.Context
	limit    int
	offer    func([]step, entry)
	listings map[vfs.ID]listing
	inodes   []uint64
	sorted   int  // how many inodes are from earlier passes
	quiet    bool // this pass has met no change
}

// survey returns the sorted inodes of the tree, or those seen before an error.
// It offers each entry, with the path of its directory, on the way.
func survey(ctx context.Context, f *FS, limit int, offer func([]step, entry)) ([]uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, maxSurveyTime)
	defer cancel()
	s := surveyor{ctx: ctx, limit: limit, offer: offer, listings: map[vfs.ID]listing{}}
	err := s.pass(f)
	start := time.Now()
	for passes := 0; err == nil && !s.quiet && passes < maxPasses; passes++ {
		if passes >= minPasses && time.Since(start) > maxSettleTime {
			break
		}
		pause(ctx, time.Millisecond)
		err = s.pass(f)
	}
	return s.inodes, err
}

func (s *surveyor) pass(f *FS) error {
	root, err := f.openPath(s.ctx, nil)
	if err != nil {
		return err
	}
	defer root.Close()
	s.quiet = true
	err = s.visit(root, nil)
	slices.Sort(s.inodes)
	s.inodes = slices.Compact(s.inodes)
	s.sorted = len(s.inodes)
	return err
}

func (s *surveyor) visit(dir *node, path []step) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	if len(path) >= maxDepth || len(s.listings) > maxDirectories {
		return errTreeTooLarge
	}
	known := s.listings[dir.attr.ID]
	if !known.settled || known.changed != dir.attr.Changed.UnixNano() {
		s.quiet = false
		var err error
		if known, err = s.read(dir, path); err != nil {
			return err
		}
		s.listings[dir.attr.ID] = known
	}
	for _, name := range known.subdirs {
		child, err := dir.child(name)
		switch {
		case isBarred(err):
			continue
		case isAbsent(err):
			s.quiet = false
			continue
		case err != nil:
			return err
		}
		if child.attr.Type == vfs.Directory {
			err = s.visit(child, append(path, step{child.attr.ID.Inode, name}))
		} else {
			s.quiet = false
		}
		child.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *surveyor) read(dir *node, path []step) (listing, error) {
	// A second change within a tick of the clock would not move the change time.
	tick := clockTick
	if dir.attr.Changed.Nanosecond() == 0 {
		tick = 2 * time.Second
	}
	result := listing{changed: dir.attr.Changed.UnixNano(), settled: time.Since(dir.attr.Changed).Abs() > tick}
	var stopped error
	err := dir.list(true, func(e entry) bool {
		if _, seen := slices.BinarySearch(s.inodes[:s.sorted], e.inode); !seen {
			if len(s.inodes) >= s.limit {
				stopped = errTreeTooLarge
				return false
			}
			s.inodes = append(s.inodes, e.inode)
		}
		if e.isDir {
			result.subdirs = append(result.subdirs, e.name)
		}
		s.offer(path, e)
		stopped = s.ctx.Err()
		return stopped == nil
	})
	if isBarred(err) {
		err = nil
	}
	return result, errors.Join(err, stopped)
}
