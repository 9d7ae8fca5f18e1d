package simnet

import (
	"cmp"
	"math"
	"time"
)

// minSegment is about what one Ethernet frame holds.
const minSegment = 1460

// Backlog returns how long the link from one host to another needs for what waits to leave.
func (n *Network) Backlog(from, to *Host) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return max(0, time.Until(n.link(from.ip, to.ip).idleAt))
}

// carry queues that many bytes, and returns when the last of them will have left.
func (l *link) carry(size int) time.Time {
	now := time.Now()
	if l.faults().Rate == 0 {
		return now
	}
	if l.idleAt.Before(now) {
		l.idleAt = now
	}
	l.idleAt = l.idleAt.Add(l.timeFor(size))
	return l.idleAt
}

// hasRoom reports whether a datagram fits the queue. An idle link takes any.
func (l *link) hasRoom(size int) bool {
	if l.faults().Rate == 0 || !l.idleAt.After(time.Now()) {
		return true
	}
	return time.Until(l.idleAt) <= l.timeFor(cmp.Or(l.faults().Queue, defaultQueue)-size)
}

func (l *link) timeFor(size int) time.Duration {
	return time.Duration(size) * time.Second / time.Duration(l.faults().Rate)
}

// segmentSize is how much of a stream arrives at once. On a fast link that is
// 10 ms of it, since each arrival costs a timer.
func (l *link) segmentSize() int {
	if l.faults().Rate == 0 {
		return math.MaxInt
	}
	return max(minSegment, l.faults().Rate/100)
}
