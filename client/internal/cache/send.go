package cache

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// maxUncommitted is how much Send writes between commits. More would save little,
// and a slow disk might not commit it within a call's timeout.
const maxUncommitted = 128 << 20

// Send writes length bytes from source at offset, and returns how many are stable on the server.
// It is for data too large to stay in the cache, which it passes by. It stops early, with no
// error, wherever WriteAt is the better way to go on, and may have read past what it returns.
func (f *File) Send(ctx context.Context, source io.Reader, offset, length uint64) (total uint64, err error) {
	c := f.cache
	if limit := c.traits.MaxFileSize; length <= uint64(c.dataLimit) || offset > limit || length > limit-offset {
		return 0, nil
	}
	s := newSender(c, f.Handle(), source)
	err = f.with(ctx, func(ctx context.Context, n *node) error {
		for total < length {
			if err := c.flush(ctx, n); err != nil {
				return err
			}
			if err := f.failure(); err != nil {
				return err
			}
			wanted := min(length-total, maxUncommitted)
			sent, err := s.alter(ctx, n, offset+total, wanted)
			if total += sent; sent < wanted {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errVerifierChanged) { // the cache knows how to outlast restarts
		err = nil
	}
	return total, err
}

// sender moves data from a reader to a file, with several writes on their way.
type sender struct {
	cache   *Cache
	file    remote.Handle
	source  io.Reader
	buffers chan []byte // those that are free

	mu        sync.Mutex
	verifiers map[[8]byte]bool // of the writes that need a commit
	err       error
}

func newSender(c *Cache, file remote.Handle, source io.Reader) *sender {
	s := &sender{cache: c, file: file, source: source, buffers: make(chan []byte, min(pipelineCalls, c.writing.largest/c.writeSize))}
	for range cap(s.buffers) {
		s.buffers <- make([]byte, c.writeSize)
	}
	return s
}

// alter sends one stretch, unless another writer has got in first. The caller holds the mutex.
func (s *sender) alter(ctx context.Context, n *node, offset, length uint64) (sent uint64, err error) {
	c := s.cache
	if err := c.occupyToWrite(ctx, n); err != nil {
		return 0, err
	}
	defer n.vacate()
	if n.hasUnsaved() {
		return 0, nil
	}
	defer c.distrust(n) // even a refusal may come after some of the writes
	err = c.alter(n, func() (_ remote.Info, err error) {
		sent, err = s.send(ctx, offset, length)
		return remote.Info{}, err
	}, func(remote.Info) {})
	return sent, err
}

// send returns how much it has made stable, which is short if the source fails or ends.
func (s *sender) send(ctx context.Context, offset, length uint64) (sent uint64, err error) {
	s.verifiers = make(map[[8]byte]bool)
	var writers sync.WaitGroup
	for sent < length {
		buffer := <-s.buffers
		data, at := buffer[:min(uint64(len(buffer)), length-sent)], offset+sent
		if s.failed() || !fillFrom(s.source, data) {
			s.buffers <- buffer
			break
		}
		sent += uint64(len(data))
		writers.Go(func() {
			s.write(ctx, at, data)
			s.buffers <- buffer
		})
	}
	writers.Wait()
	if s.err == nil {
		s.err = s.cache.commit(ctx, s.file, s.verifiers)
	}
	if s.err != nil {
		return 0, s.err
	}
	return sent, nil
}

// fillFrom leaves a failure to read for the caller of Send to meet again, and to explain.
func fillFrom(source io.Reader, data []byte) bool {
	_, err := io.ReadFull(source, data)
	return err == nil
}

func (s *sender) write(ctx context.Context, offset uint64, data []byte) {
	for len(data) > 0 && !s.failed() {
		written, err := s.cache.writePaced(ctx, s.file, offset, data, false)
		s.mu.Lock()
		switch {
		case err == nil && !written.Stable:
			s.verifiers[written.Verifier] = true
		case err != nil && (s.err == nil || remote.Refused(s.err)): // a write in doubt matters more
			s.err = err
		}
		s.mu.Unlock()
		offset, data = offset+uint64(written.Count), data[written.Count:]
	}
}

func (s *sender) failed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err != nil
}
