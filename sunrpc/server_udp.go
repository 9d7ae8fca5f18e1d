package sunrpc

import (
	"net"
	"net/netip"
	"sync"
)

// ServeUDP serves the datagrams that arrive on conn, until the server stops or
// conn is closed. It always closes conn and returns an error.
//
// Replies leave from the address that was called, even on a wildcard socket.
func (s *Server) ServeUDP(conn net.PacketConn) error {
	s.init()
	socket := &datagramSocket{
		server: s, packets: newPackets(conn), closed: make(chan struct{}), failed: make(chan error, 1),
		turns: make(map[netip.Addr]int),
	}
	defer close(socket.closed)
	s.datagramSockets.Store(socket, nil)
	defer s.datagramSockets.Delete(socket)
	in := newIntake(s, socket)
	return s.readSocket(conn, func() error {
		go in.run()
		return <-socket.failed
	})
}

// datagramSocket is a server's UDP socket.
type datagramSocket struct {
	server  *Server
	packets packets
	closed  chan struct{}
	failed  chan error // why the intake ended

	writing sync.RWMutex // shared by flushes

	mu    sync.Mutex
	turns map[netip.Addr]int // calls under way; as small as the number of workers
	held  *[]datagram
}

var datagramLists = sync.Pool{New: func() any { return new([]datagram) }}

func (d *datagramSocket) next() (arrival, bool) {
	packet, remote, local, err := d.packets.read()
	if err != nil {
		d.failed <- err
		return arrival{}, false
	}
	return arrival{from: Peer{server: d.server, link: d, remote: remote, local: local}, message: bufferOf(packet)}, true
}

func (d *datagramSocket) ready() bool { return d.packets.buffered() }

func (d *datagramSocket) send(to Peer, message queued) {
	d.mu.Lock()
	if message.hasTurn {
		d.endTurnLocked(to.remote.Addr())
	}
	if d.held == nil {
		d.held = datagramLists.Get().(*[]datagram)
	}
	*d.held = append(*d.held, datagram{message.record, to.remote, to.local})
	d.mu.Unlock()
	if !message.held {
		d.flush(true)
	}
}

// flush always waits, since a datagram socket is never full for long.
func (d *datagramSocket) flush(bool) {
	d.writing.RLock()
	defer d.writing.RUnlock()
	d.mu.Lock()
	held := d.held
	d.held = nil
	d.mu.Unlock()
	if held == nil {
		return
	}
	d.packets.write(*held)
	for _, sent := range *held {
		sent.record.release()
	}
	clear(*held)
	*held = (*held)[:0]
	datagramLists.Put(held)
}

// drain returns once all replies have left.
func (d *datagramSocket) drain() {
	d.flush(true)
	d.writing.Lock()
	defer d.writing.Unlock()
}

func (d *datagramSocket) transport() Transport   { return UDP }
func (d *datagramSocket) ended() <-chan struct{} { return d.closed }
func (d *datagramSocket) finished(int64)         {}

func (d *datagramSocket) beginTurn(host netip.Addr) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.turns[host] == d.server.limits.CallsPerPeer {
		return false
	}
	d.turns[host]++
	return true
}

func (d *datagramSocket) endTurn(host netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.endTurnLocked(host)
}

func (d *datagramSocket) endTurnLocked(host netip.Addr) {
	if turns := d.turns[host]; turns > 1 {
		d.turns[host] = turns - 1
	} else {
		delete(d.turns, host)
	}
}
