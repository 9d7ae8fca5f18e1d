package capture

import "time"

// stamp says which packet something came in.
type stamp struct {
	frame int
	time  time.Time
}

// include moves s forward to other, if that is later.
func (s *stamp) include(other stamp) {
	if other.frame >= s.frame {
		*s = other
	}
}

// node is an element of a queue.
type node[T any] struct {
	older, newer *node[T]
	value        T
}

// queue is a doubly linked list whose nodes its user owns, and so can recycle.
type queue[T any] struct {
	oldest, newest *node[T]
	len            int
}

// insertAfter puts n after older, or first if that is nil.
func (q *queue[T]) insertAfter(older, n *node[T]) {
	n.older = older
	if older == nil {
		n.newer, q.oldest = q.oldest, n
	} else {
		n.newer, older.newer = older.newer, n
	}
	if n.newer == nil {
		q.newest = n
	} else {
		n.newer.older = n
	}
	q.len++
}

func (q *queue[T]) push(n *node[T]) { q.insertAfter(q.newest, n) }

func (q *queue[T]) remove(n *node[T]) {
	if n.older == nil {
		q.oldest = n.newer
	} else {
		n.older.newer = n.newer
	}
	if n.newer == nil {
		q.newest = n.older
	} else {
		n.newer.older = n.older
	}
	q.len--
}

// touch makes n the newest.
func (q *queue[T]) touch(n *node[T]) {
	if q.newest != n {
		q.remove(n)
		q.push(n)
	}
}

// spares keeps unused nodes, so that steady traffic makes no garbage.
type spares[T any] struct{ first *node[T] }

func (s *spares[T]) get() *node[T] {
	n := s.first
	if n == nil {
		return new(node[T])
	}
	s.first = n.newer
	return n
}

func (s *spares[T]) put(n *node[T]) {
	*n = node[T]{newer: s.first}
	s.first = n
}

const chunkSize = 504 // with its link, a size that the allocator has

type chunk struct {
	next *chunk
	data [chunkSize]byte
}

// spool is bytes kept in the chunks of a pool.
type spool struct {
	first, last *chunk
	len         int
}

// appendTo appends the spool's bytes to buf.
func (s *spool) appendTo(buf []byte) []byte {
	for c, left := s.first, s.len; left > 0; c, left = c.next, left-chunkSize {
		buf = append(buf, c.data[:min(left, chunkSize)]...)
	}
	return buf
}

// piece is a TCP segment or an IP fragment that waits for others.
type piece struct {
	stamp
	start uint32
	size  int // on the wire
	data  spool
}

const pieceCost = 128 // bytes charged for a piece itself

// pool recycles chunks and pieces of equal size, so that what it counts is what
// the process holds, whatever the sizes of the messages.
type pool struct {
	free   *chunk
	pieces spares[piece]
	used   int
}

func (p *pool) write(s *spool, data []byte) {
	for len(data) > 0 {
		at := s.len % chunkSize
		if at == 0 {
			p.extend(s)
		}
		n := copy(s.last.data[at:], data)
		s.len += n
		data = data[n:]
	}
}

func (p *pool) extend(s *spool) {
	c := p.free
	if c == nil {
		c = new(chunk)
	}
	p.free, c.next = c.next, nil
	p.used += chunkSize
	if s.last == nil {
		s.first = c
	} else {
		s.last.next = c
	}
	s.last = c
}

func (p *pool) release(s *spool) {
	if s.first != nil {
		s.last.next, p.free = p.free, s.first
		p.used -= (s.len + chunkSize - 1) / chunkSize * chunkSize
	}
	*s = spool{}
}

// hold copies data into q, which stays in order of start, modulo 2^32.
func (p *pool) hold(q *queue[piece], at stamp, start uint32, data payload) {
	n := p.pieces.get()
	n.value = piece{stamp: at, start: start, size: data.size}
	p.write(&n.value.data, data.bytes)
	p.used += pieceCost
	older := q.newest
	for older != nil && int32(older.value.start-start) > 0 {
		older = older.older
	}
	q.insertAfter(older, n)
}

// take removes the first piece of q. Its bytes replace those of *buf.
func (p *pool) take(q *queue[piece], buf *[]byte) (at stamp, start uint32, data payload) {
	n := q.oldest
	*buf = n.value.data.appendTo((*buf)[:0])
	at, start, data = n.value.stamp, n.value.start, payload{*buf, n.value.size}
	q.remove(n)
	p.release(&n.value.data)
	p.pieces.put(n)
	p.used -= pieceCost
	return at, start, data
}
