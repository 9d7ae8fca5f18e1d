package capture

import (
	"bytes"
	"time"
)

// TCP's flags.
const (
	flagFIN = 1
	flagSYN = 2
	flagRST = 4
	flagACK = 16
)

// stream is one direction of a TCP connection.
type stream struct {
	flow    flow
	started bool
	first   uint32 // the sequence number that it started at
	next    uint32 // and the one that is due
	moved   time.Time
	held    queue[piece] // segments beyond a hole
	records
}

// connection holds first the stream whose flow is its key.
type connection [2]stream

type connectionTable struct {
	byFlow       map[flow]*node[connection]
	queue        queue[connection]
	pool         pool
	piece, joint []byte
}

// streams returns the stream of f and its opposite, or nils if there are none
// and create is false.
func (d *Decoder) streams(f *flow, create bool) (forth, back *stream) {
	t := &d.connections
	key, side := *f, 0
	if f.srcPort < f.dstPort || f.srcPort == f.dstPort && bytes.Compare(f.src[:], f.dst[:]) < 0 {
		key, side = f.reversed(), 1
	}
	n := t.byFlow[key]
	if n == nil {
		if !create {
			return nil, nil
		}
		n = d.spareConnection()
		n.value = connection{{flow: key}, {flow: key.reversed()}}
		t.byFlow[key] = n
		t.queue.push(n)
	}
	t.queue.touch(n)
	return &n.value[side], &n.value[1-side]
}

// spareConnection makes room. An idle connection loses nothing by being
// forgotten, since its next segment begins a record.
func (d *Decoder) spareConnection() *node[connection] {
	t := &d.connections
	if t.queue.len < maxConnections {
		return new(node[connection])
	}
	n := t.queue.oldest
	for i := range n.value {
		if s := &n.value[i]; s.waiting() {
			d.counters.Overflows++
			d.endStream(s)
		}
	}
	delete(t.byFlow, n.value[0].flow)
	t.queue.remove(n)
	return n
}

func (s *stream) waiting() bool { return s.held.len > 0 || s.kept.len > 0 }

func (d *Decoder) segment(f *flow, at stamp, p payload) bool {
	b := p.bytes
	if len(b) < 14 {
		return false
	}
	seq, ack, headerSize, flags := be32(b[4:]), be32(b[8:]), int(b[12]>>4)*4, b[13]
	if headerSize < 20 || headerSize > p.size {
		return false
	}
	p = p.from(headerSize)
	s, back := d.streams(f, p.size > 0 || flags&flagSYN != 0)
	if s == nil {
		return true
	}
	if flags&flagRST != 0 {
		d.endStream(back)
		d.endStream(s)
		return true
	}
	if flags&flagACK != 0 && back.waiting() {
		d.acknowledged(back, ack, p.size > 0)
	}
	if flags&flagSYN != 0 {
		if seq++; !s.started || s.first != seq {
			d.restart(s, seq)
			s.placed = true
		}
	}
	if p.size > 0 {
		d.accept(s, at, seq, p)
	}
	if flags&flagFIN != 0 && seq+uint32(p.size) == s.next {
		d.endStream(s)
	}
	return true
}

func (d *Decoder) restart(s *stream, seq uint32) {
	d.endStream(s)
	*s = stream{flow: s.flow, started: true, first: seq, next: seq}
}

// accept puts a segment in its place.
func (d *Decoder) accept(s *stream, at stamp, seq uint32, p payload) {
	if ahead := int32(seq - s.next); !s.started || ahead > maxWindow || ahead < -maxWindow {
		wasRPC := s.isRPC
		d.restart(s, seq)
		if s.isRPC = wasRPC; wasRPC {
			d.noteGap(s)
		}
	}
	if int32(seq-s.next) <= 0 {
		d.deliver(s, at, seq, p)
		d.drain(s)
		return
	}
	if !s.waiting() {
		s.moved = d.now
	}
	pool := &d.connections.pool
	pool.hold(&s.held, at, seq, p)
	for s.held.len > maxHeldSegments || s.held.len > 0 && pool.used > maxStreamBytes {
		d.counters.Overflows++
		d.skipTo(s, s.held.oldest.value.start)
	}
}

// deliver passes on what is new in a segment that starts at or before s.next.
func (d *Decoder) deliver(s *stream, at stamp, seq uint32, p payload) {
	if p = p.from(int(min(s.next-seq, uint32(p.size)))); p.size == 0 {
		return
	}
	s.next += uint32(p.size)
	s.moved = d.now
	d.consume(s, at, p)
	if p.cut() {
		d.lose(s, at, p.size-len(p.bytes))
	}
}

func (d *Decoder) drain(s *stream) {
	t := &d.connections
	for s.held.len > 0 && int32(s.held.oldest.value.start-s.next) <= 0 {
		at, seq, p := t.pool.take(&s.held, &t.piece)
		d.deliver(s, at, seq, p)
	}
}

// acknowledged gives up the holes that the receiver has filled: nobody will send
// those bytes again. If the receiver is answering, the end of a record is given
// up as well, so that a call is reported before its reply.
func (d *Decoder) acknowledged(s *stream, ack uint32, answering bool) {
	for s.held.len > 0 && int32(ack-s.held.oldest.value.start) >= 0 {
		d.skipTo(s, s.held.oldest.value.start)
	}
	if lost := int32(ack - s.next); answering && s.kept.len > 0 && lost > 0 && lost <= maxWindow {
		d.skipTo(s, ack)
	}
}

// skipTo gives up the hole that ends at seq.
func (d *Decoder) skipTo(s *stream, seq uint32) {
	d.noteGap(s)
	d.lose(s, s.latest, int(seq-s.next))
	s.next = seq
	d.drain(s)
}

func (d *Decoder) noteGap(s *stream) {
	if s.isRPC {
		d.counters.Gaps++
	} else {
		s.earlyGaps++
	}
	s.gap = true
}

// endStream reports all that a stream holds.
func (d *Decoder) endStream(s *stream) {
	ending := d.ending
	d.ending = false // what is cut by a gap did end
	for s.held.len > 0 {
		d.skipTo(s, s.held.oldest.value.start)
	}
	d.ending = ending
	d.losePlace(s)
}

func (d *Decoder) expireStreams(over overdue) {
	t := &d.connections
	for n := t.queue.oldest; n != nil && t.pool.used > 0; n = n.newer {
		for i := range n.value {
			if s := &n.value[i]; s.waiting() && over(s.moved, segmentTimeout) {
				d.endStream(s)
			}
		}
	}
}
