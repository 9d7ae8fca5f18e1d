package vfs

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	maxStreams   = 32
	streamWindow = 4 << 20  // how far a read may step back, as read-ahead arrives out of order
	streamChunk  = 64 << 10 // read at a time; a file no larger is not worth keeping open
)

func (n *ioNode) ReadAt(p []byte, offset int64) (int, error) {
	size := int64(n.attr.Size)
	if err := CheckData(n.attr.Type, offset); err != nil || offset >= size || len(p) == 0 {
		return 0, err
	}
	count, err := n.read(p[:min(int64(len(p)), size-offset)], offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return count, staleIfGone(fromFSError(err))
}

func (n *ioNode) read(p []byte, offset int64) (int, error) {
	key := streamKey{n.path, int64(n.attr.Size), n.attr.Modified.UnixNano()}
	if s := n.fs.streams.nearest(key, offset); s != nil {
		return s.readAt(n.ctx, p, offset)
	}
	file, err := n.fs.src.Open(n.path)
	if err != nil {
		return 0, err
	}
	switch random := file.(type) {
	case io.ReaderAt:
		defer closeQuietly(file)
		return random.ReadAt(p, offset)
	case io.Seeker:
		defer closeQuietly(file)
		if _, err := random.Seek(offset, io.SeekStart); err != nil {
			return 0, err
		}
		return readFull(file, p)
	}
	s := &stream{src: n.fs.src, key: key, file: file}
	if key.size <= streamChunk {
		defer s.retire()
	} else if evicted := n.fs.streams.add(s); evicted != nil {
		evicted.retire()
	}
	return s.readAt(n.ctx, p, offset)
}

// readFull differs from io.ReadFull in leaving io.EOF as it is, so that the
// end of a file is not confused with a damaged archive.
func readFull(r io.Reader, p []byte) (total int, err error) {
	const maxEmptyReads = 100
	for empty := 0; total < len(p) && err == nil; {
		var n int
		if n, err = r.Read(p[total:]); n > 0 {
			total, empty = total+n, 0
		} else if empty++; empty == maxEmptyReads {
			err = io.ErrNoProgress
		}
	}
	return total, err
}

// streamKey names one version of a file.
type streamKey struct {
	path           string
	size, modified int64
}

// stream gives random access to a file that can only be read in order.
type stream struct {
	src  fs.FS
	key  streamKey
	next atomic.Int64 // the offset that file has reached; changed under mu

	mu      sync.Mutex
	file    fs.File // nil once closed
	ring    []byte  // the bytes before next, each at its offset modulo the length
	retired bool    // not in the pool, so its last user closes it
}

func (s *stream) reaches(offset int64) bool { return offset >= s.next.Load()-streamWindow }

// readAt fills p, which lies within the file's stated size.
func (s *stream) readAt(ctx context.Context, p []byte, offset int64) (total int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ring == nil {
		s.ring = make([]byte, min(s.key.size, streamWindow))
	}
	if !s.reaches(offset) {
		s.rewind()
	}
	for total < len(p) && err == nil {
		if held := s.next.Load() - offset; held > 0 {
			part := s.ring[offset%int64(len(s.ring)):]
			n := copy(p[total:], part[:min(held, int64(len(part)))])
			total, offset = total+n, offset+int64(n)
		} else if err = ctx.Err(); err == nil {
			err = s.advance()
		}
	}
	if s.retired {
		s.rewind()
	}
	return total, err
}

// advance reads one more chunk into the ring.
func (s *stream) advance() error {
	if s.file == nil {
		file, err := s.src.Open(s.key.path)
		if err != nil {
			return err
		}
		s.file = file
	}
	next := s.next.Load()
	part := s.ring[next%int64(len(s.ring)):]
	part = part[:min(int64(len(part)), streamChunk, s.key.size-next)]
	n, err := readFull(s.file, part)
	next += int64(n)
	if err == nil && next == s.key.size {
		// An archive reports a bad checksum only in place of the end of the file.
		_, err = readFull(s.file, make([]byte, 1))
	}
	if errors.Is(err, io.EOF) {
		err = nil
		if n < len(part) {
			err = io.ErrUnexpectedEOF
		}
	}
	if err != nil {
		s.rewind()
		return err
	}
	s.next.Store(next)
	if next == s.key.size {
		s.closeFile()
	}
	return nil
}

func (s *stream) closeFile() {
	if s.file != nil {
		closeQuietly(s.file)
		s.file = nil
	}
}

func (s *stream) rewind() {
	s.closeFile()
	s.next.Store(0)
}

func (s *stream) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired = true
	s.rewind()
}

// streamPool holds the streams used most lately. A file has several if it has readers far apart.
type streamPool struct {
	mu      sync.Mutex
	streams []*stream // the latest used is last
}

// nearest returns the stream with the least to skip to get to offset, or nil.
func (p *streamPool) nearest(key streamKey, offset int64) *stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	best := -1
	for i, s := range p.streams {
		if s.key == key && s.reaches(offset) && (best < 0 || s.next.Load() > p.streams[best].next.Load()) {
			best = i
		}
	}
	if best < 0 {
		return nil
	}
	s := p.streams[best]
	p.streams = append(slices.Delete(p.streams, best, best+1), s)
	return s
}

func (p *streamPool) add(s *stream) (evicted *stream) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.streams) == maxStreams {
		evicted = p.streams[0]
		p.streams = slices.Delete(p.streams, 0, 1)
	}
	p.streams = append(p.streams, s)
	return evicted
}
