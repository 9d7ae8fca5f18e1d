package cache

import (
	"errors"
	"fmt"
)

// maxFailures is how many files' failures are kept for descriptors that are yet to be opened.
const maxFailures = 1024

// failures is the files whose data was given up. One stays listed until a sync of the file
// has reported it, because programs ignore errors from close, and sync by another descriptor.
type failures struct {
	told map[*node]audience

	// Those that nobody was told of, and that found no room.
	unlisted       int
	latestUnlisted error
}

// audience is who has been given a failure.
type audience uint8

const (
	toldNobody audience = iota
	toldCaller          // who may have ignored it
	toldSync            // of the whole mount
)

func (c *Cache) listFailure(n *node) {
	f := &c.failed
	if _, listed := f.told[n]; !listed {
		for other, told := range f.told {
			if told != toldNobody && len(f.told) == maxFailures {
				c.unlistFailure(other)
			}
		}
		if len(f.told) == maxFailures {
			f.unlisted, f.latestUnlisted = f.unlisted+1, n.failure
			return
		}
		c.ref(n.handle)
	}
	f.told[n] = toldNobody
}

func (c *Cache) unlistFailure(n *node) {
	if _, listed := c.failed.told[n]; listed {
		delete(c.failed.told, n)
		c.unref(n)
	}
}

func (f *failures) isUntold(n *node) bool {
	told, listed := f.told[n]
	return listed && told == toldNobody
}

// tell returns n's failure, for a caller who will hear of it.
func (f *failures) tell(n *node) error {
	if f.isUntold(n) {
		f.told[n] = toldCaller
	}
	return n.failure
}

// tellFailures returns those that have not reached that audience.
func (c *Cache) tellFailures(to audience) error {
	f := &c.failed
	var errs []error
	for n, told := range f.told {
		if told < to {
			f.told[n], errs = to, append(errs, n.failure)
		}
	}
	if f.unlisted > 0 {
		errs = append(errs, fmt.Errorf("%d more files failed, the last with: %w", f.unlisted, f.latestUnlisted))
		f.unlisted = 0
	}
	return errors.Join(errs...)
}
