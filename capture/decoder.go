package capture

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Decoder turns packets into messages. It is not safe for concurrent use.
//
// By the packets' clock it waits 5 seconds for an IP fragment, 30 seconds for a
// TCP segment that the peer has not acknowledged, and 3 minutes for a reply.
// It follows 2,048 connections and 4,096 outstanding calls at once, and knows
// the paths of the 16,384 files that were used last.
type Decoder struct {
	ending bool // during Flush

	handle   func(*Message)
	counters Counters
	current  stamp // the packet being fed
	now      time.Time
	swept    time.Time
	seed     maphash.Seed

	datagrams   datagramTable
	connections connectionTable
	calls       callTable
	files       fileTable

	// Every message is decoded from this one buffer, so that the reused bodies,
	// which point into it, keep nothing else alive.
	buffer  []byte
	xdr     xdr.Decoder
	bodies  map[*sunrpc.Procedure]*[2]xdr.Value // by Kind
	sys     sunrpc.AuthSys
	message Message
}

// NewDecoder returns a Decoder that calls handle with each message.
// Handle must not call Feed, Advance or Flush.
func NewDecoder(handle func(*Message)) *Decoder {
	seed := maphash.MakeSeed()
	return &Decoder{
		handle:      handle,
		seed:        seed,
		datagrams:   datagramTable{byKey: map[datagramKey]*node[datagram]{}},
		connections: connectionTable{byFlow: map[flow]*node[connection]{}},
		calls:       callTable{byKey: map[callKey]*node[call]{}},
		files:       fileTable{seed: seed, byID: map[fileID]*node[file]{}, byName: map[nameID]*node[file]{}},
		buffer:      make([]byte, 0, maxKept),
		bodies:      map[*sunrpc.Procedure]*[2]xdr.Value{},
	}
}

// Feed decodes a packet, and keeps no reference to its data.
func (d *Decoder) Feed(p Packet) {
	d.counters.Packets++
	d.Advance(p.Time)
	d.current = stamp{p.Frame, p.Time}
	if !d.link(p.LinkType, payload{p.Data, max(p.Length, len(p.Data))}) {
		d.counters.Unreadable++
	}
}

// Advance says that the time is now though no packet has come, so that a live
// capture stops waiting for lost segments, fragments and replies.
func (d *Decoder) Advance(now time.Time) {
	d.now = now
	if seconds := now.Unix() - d.swept.Unix(); seconds > 0 || seconds < -1 {
		d.swept = now
		d.expire(func(since time.Time, timeout time.Duration) bool { return now.Sub(since) > timeout })
	}
}

// Flush ends the capture: it reports incomplete messages, then unanswered calls.
func (d *Decoder) Flush() {
	d.ending = true
	defer func() { d.ending = false }()
	d.expire(func(time.Time, time.Duration) bool { return true })
}

// overdue reports whether a wait that began at since is over.
type overdue func(since time.Time, timeout time.Duration) bool

func (d *Decoder) expire(over overdue) {
	d.expireDatagrams(over)
	d.expireStreams(over)
	d.expireCalls(over)
}

// Path returns the path learned so far for a file handle of the server at that
// address, and whether there is one. It may be called from the callback.
func (d *Decoder) Path(server netip.Addr, handle []byte) (string, bool) {
	return d.files.path(d.files.id(server.As16(), handle), maxDepth)
}

// Counters returns the counts so far.
func (d *Decoder) Counters() Counters {
	counters := d.counters
	counters.Overflows += d.files.evicted
	return counters
}
