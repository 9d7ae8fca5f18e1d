package ivy

import (
	"container/list"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/parallel"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// attemptTimeout is long enough for etcd to elect a leader.
	attemptTimeout = 4 * time.Second
	retryPause     = 100 * time.Millisecond

	parallelBlocks = 16
	cacheOverhead  = 160 // for each block
)

// ErrCorrupt is wrapped by the error for anything in the store that fails its
// hash or its signature, or breaks the format.
var ErrCorrupt = errors.New("ivy: the store is corrupt")

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
}

// persist tries a call to the store until it gives a verdict or patience runs out.
// Then the error is vfs.ErrBusy.
func persist(ctx context.Context, patience time.Duration, call func(context.Context) error) error {
	for start := time.Now(); ; {
		attempt, cancel := context.WithTimeout(ctx, min(attemptTimeout, patience))
		err := call(attempt)
		cancel()
		if err == nil || errors.Is(err, ErrNoBlock) || errors.Is(err, ErrHeadMoved) || errors.Is(err, ErrClaimed) {
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
		}
		if ctx.Err() != nil || time.Since(start) >= patience {
			return fmt.Errorf("the store cannot be used (%s): %w", err.Error(), vfs.ErrBusy)
		}
	}
}

// blocks is the store's blocks, verified and cached. They never change, so the
// cache drops one only for room.
type blocks struct {
	store    Store
	patience time.Duration
	limit    int

	mu     sync.Mutex
	byHash map[Hash]*list.Element
	recent list.List // of cachedBlock, latest use first
	bytes  int
}

type cachedBlock struct {
	hash Hash
	data []byte
}

func (b *blocks) get(ctx context.Context, hash Hash) (data []byte, err error) {
	if data = b.cached(hash); data != nil {
		return data, nil
	}
	err = persist(ctx, b.patience, func(ctx context.Context) (err error) {
		data, err = b.store.Get(ctx, hash)
		return err
	})
	switch {
	case errors.Is(err, ErrNoBlock):
		return nil, corrupt("block %v is missing", hash)
	case err != nil:
		return nil, err
	case sha256.Sum256(data) != hash:
		return nil, corrupt("block %v does not match its hash", hash)
	}
	b.keep(hash, data)
	return data, nil
}

func (b *blocks) put(ctx context.Context, data []byte) (Hash, error) {
	hash := Hash(sha256.Sum256(data))
	if b.cached(hash) != nil { // so the store has it
		return hash, nil
	}
	err := persist(ctx, b.patience, func(ctx context.Context) error { return b.store.Put(ctx, hash, data) })
	if err == nil {
		b.keep(hash, data)
	}
	return hash, err
}

func (b *blocks) putAll(ctx context.Context, all [][]byte) ([]Hash, error) {
	hashes := make([]Hash, len(all))
	return hashes, parallel.Do(len(all), parallelBlocks, func(i int) (err error) {
		hashes[i], err = b.put(ctx, all[i])
		return err
	})
}

func (b *blocks) getAll(ctx context.Context, hashes []Hash) ([][]byte, error) {
	all := make([][]byte, len(hashes))
	return all, parallel.Do(len(all), parallelBlocks, func(i int) (err error) {
		all[i], err = b.get(ctx, hashes[i])
		return err
	})
}

func (b *blocks) cached(hash Hash) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	element := b.byHash[hash]
	if element == nil {
		return nil
	}
	b.recent.MoveToFront(element)
	return element.Value.(cachedBlock).data
}

func (b *blocks) keep(hash Hash, data []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byHash[hash] != nil {
		return
	}
	b.byHash[hash] = b.recent.PushFront(cachedBlock{hash, data})
	for b.bytes += cap(data) + cacheOverhead; b.bytes > b.limit; {
		oldest := b.recent.Remove(b.recent.Back()).(cachedBlock)
		delete(b.byHash, oldest.hash)
		b.bytes -= cap(oldest.data) + cacheOverhead
	}
}
