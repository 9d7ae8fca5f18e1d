// Package parallel runs numbered jobs a few at a time.
package parallel

import (
	"sync"
	"sync/atomic"
)

// Do runs job for each number below count, at most width at a time. After a job has
// failed it starts no more. It returns the first failure once all have ended.
func Do(count, width int, job func(i int) error) error {
	if count == 1 {
		return job(0)
	}
	var (
		next    atomic.Int64
		failure atomic.Pointer[error]
		workers sync.WaitGroup
	)
	for range min(count, width) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count && failure.Load() == nil; i = int(next.Add(1)) - 1 {
				if err := job(i); err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	workers.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}
