package capture

import "time"

type datagramKey struct {
	flow flow // without ports
	id   uint32
}

// datagram is an IP datagram of which some fragments have come.
type datagram struct {
	key    datagramKey
	began  time.Time
	size   int // 0 until the last fragment comes
	pieces queue[piece]
}

type datagramTable struct {
	byKey        map[datagramKey]*node[datagram]
	queue        queue[datagram]
	spares       spares[datagram]
	pool         pool
	piece, whole []byte
	busy         bool // whole is being decoded
}

func (d *Decoder) fragment(key datagramKey, offset int, more bool, p payload) {
	if kind := key.flow.protocol; kind != protocolUDP && kind != protocolTCP && !isExtension(kind) {
		return
	}
	if p.size == 0 || offset+p.size > 0xffff {
		d.counters.FragmentsDropped++
		return
	}
	t := &d.datagrams
	for t.queue.len > maxDatagrams || t.pool.used > maxDatagramBytes {
		d.counters.Overflows++
		d.finishDatagram(t.queue.oldest)
	}
	n := t.byKey[key]
	if n == nil {
		n = t.spares.get()
		n.value = datagram{key: key, began: d.now}
		t.byKey[key] = n
		t.queue.push(n)
	}
	g := &n.value
	t.pool.hold(&g.pieces, d.current, uint32(offset), p)
	if !more {
		g.size = offset + p.size
	}
	if g.complete() {
		d.finishDatagram(n)
	} else if g.pieces.len == maxFragments {
		d.counters.Overflows++
		d.finishDatagram(n)
	}
}

func (g *datagram) complete() bool {
	if g.size == 0 {
		return false
	}
	end := 0
	for n := g.pieces.oldest; n != nil && int(n.value.start) <= end; n = n.newer {
		end = max(end, int(n.value.start)+n.value.size)
	}
	return end >= g.size
}

// finishDatagram decodes a datagram as far as its first hole.
func (d *Decoder) finishDatagram(n *node[datagram]) {
	t, g := &d.datagrams, &n.value
	var latest stamp
	t.whole = t.whole[:0]
	end := 0
	for g.pieces.len > 0 {
		at, start, p := t.pool.take(&g.pieces, &t.piece)
		if int(start) > end {
			d.counters.FragmentsDropped++
			continue
		}
		latest.include(at)
		end = max(end, int(start)+p.size)
		if overlap := len(t.whole) - int(start); overlap >= 0 {
			t.whole = append(t.whole, p.from(overlap).bytes...)
		}
	}
	f, size := g.key.flow, max(g.size, end)
	delete(t.byKey, g.key)
	t.queue.remove(n)
	t.spares.put(n)
	t.busy = true
	if end > 0 && !d.transport(&f, latest, payload{t.whole, size}) {
		d.counters.Unreadable++
	}
	t.busy = false
}

func (d *Decoder) expireDatagrams(over overdue) {
	for q := &d.datagrams.queue; q.len > 0 && over(q.oldest.value.began, fragmentTimeout); {
		d.finishDatagram(q.oldest)
	}
}

// finishFragmentedCall looks for the call of a reply among incomplete datagrams:
// the server had all the fragments, though the capture has not.
func (d *Decoder) finishFragmentedCall(reply *flow, xid uint32) {
	if d.datagrams.queue.len == 0 || d.callOf(reply, xid) != nil { // a retransmission may still be arriving
		return
	}
	for n := d.datagrams.queue.newest; n != nil; n = n.older {
		f, first := &n.value.key.flow, &n.value.pieces.oldest.value
		if f.protocol != protocolUDP || f.src != reply.dst || first.start != 0 || first.data.len < 16 {
			continue
		}
		if b := first.data.first.data[:]; be16(b) == int(reply.dstPort) && be32(b[8:]) == xid && be32(b[12:]) == typeCall {
			d.finishDatagram(n)
			return
		}
	}
}
