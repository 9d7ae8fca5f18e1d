package cache

import (
	"context"
	"sync"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// Stream gives use the file's data from offset on, in order, and returns how much that was.
// It is for a file too large to stay in the cache, whose data it passes on straight from
// the replies. It stops early, with no error, wherever ReadAt is the better way to go on.
func (f *File) Stream(ctx context.Context, offset uint64, use func([]byte) error) (total uint64, err error) {
	c := f.cache
	var size uint64
	err = f.with(ctx, func(ctx context.Context, n *node) error {
		attr, err := c.stat(ctx, n)
		if size = attr.Size; err != nil || size-min(offset, size) <= uint64(c.dataLimit) || size >= c.traits.MaxFileSize {
			size = 0
			return err
		}
		return c.flush(ctx, n)
	})
	if err != nil {
		return 0, err
	}

	// Ending the context stops the calls that follow a failure or a short read.
	calls, stop := context.WithCancel(remote.WithUser(ctx, f.user))
	defer stop()
	room := make(chan struct{}, min(pipelineCalls, pipelineBytes/c.traits.MaxRead))
	turn := make(chan struct{})
	close(turn)
	var readers sync.WaitGroup
	for asked := offset; asked+uint64(c.traits.MaxRead) <= size && calls.Err() == nil; {
		room <- struct{}{}
		share, stopped := c.reading.begin(calls, c.traits.MaxRead, nil)
		if stopped != nil {
			break
		}
		at, step, mine, next := asked, share.bytes, turn, make(chan struct{})
		asked, turn = asked+uint64(step), next
		readers.Go(func() {
			whole := false
			arrived := sync.OnceFunc(func() { c.reading.end(share, calls.Err()) }) // a slow reader says nothing of the link
			// A failure to read is left for ReadAt to meet again, and to explain.
			_, _, _ = c.driver.Read(calls, f.Handle(), at, step, func(data []byte) {
				arrived()
				if <-mine; calls.Err() == nil {
					if err = use(data); err == nil {
						total, whole = total+uint64(len(data)), len(data) == step
					}
				}
			})
			arrived()
			if <-mine; !whole {
				stop()
			}
			close(next)
			<-room
		})
	}
	readers.Wait()
	return total, err
}
