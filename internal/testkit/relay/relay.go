// Package relay stands between RPC clients and a server on loopback, and makes
// the path between them slow, unreliable or untruthful, for tests and benchmarks.
package relay

import (
	"bufio"
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	maxRecord    = 16 << 20 // a larger record ends its connection
	maxSessions  = 4096     // further clients are turned away
	socketBuffer = 4 << 20
	dialTimeout  = 5 * time.Second
)

// Faults says what befalls messages, in both directions. On TCP they befall whole records.
type Faults struct {
	// Drop, Duplicate and Reorder are probabilities. A reordered message is held
	// until the next has passed it, or for 20 ms.
	Drop, Duplicate, Reorder float64

	// Delay is added each way, so a round trip grows by twice as much.
	// It keeps messages in order, and many may be under way at once.
	Delay time.Duration
}

// Options configures a [Relay]. The zero value passes everything on at once.
type Options struct {
	Seed   uint64
	Faults Faults

	// Hook, if set, sees each message before the faults do, and returns what to send
	// in its place: nothing to drop it, several to repeat it. It may change m.Data.
	// It runs on many goroutines at once, but in order for one client and direction.
	Hook func(m Message) [][]byte
}

// Stats counts the messages that a relay has seen, and the faults it has caused.
type Stats struct{ Messages, Dropped, Duplicated, Reordered int64 }

// Relay forwards UDP and TCP from one port, with an upstream socket for each client.
type Relay struct {
	upstream string
	options  Options
	faults   atomic.Pointer[Faults]
	listener net.Listener
	socket   net.PacketConn

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	messages, dropped, duplicated, reordered atomic.Int64

	mu       sync.Mutex
	sessions map[*session]struct{}
	started  uint64 // sessions so far, which numbers their random streams
}

// Start returns a relay on 127.0.0.1 to the server at upstream, which is "host:port".
func Start(upstream string, options Options) (*Relay, error) {
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	enlargeBuffer(socket)
	r := &Relay{upstream: upstream, options: options, listener: listener, socket: socket, sessions: make(map[*session]struct{})}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.SetFaults(options.Faults)
	r.goroutines.Go(r.serveTCP)
	r.goroutines.Go(r.serveUDP)
	return r, nil
}

// Addr returns the address for clients to call, on either transport.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// SetFaults changes the faults for messages that have yet to arrive.
func (r *Relay) SetFaults(faults Faults) { r.faults.Store(&faults) }

// Stats returns the counts so far.
func (r *Relay) Stats() Stats {
	return Stats{r.messages.Load(), r.dropped.Load(), r.duplicated.Load(), r.reordered.Load()}
}

// Cut closes every TCP connection, losing what is under way. Clients may connect
// again. A hook may call it.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s := range r.sessions {
		if s.transport == sunrpc.TCP {
			s.cancel()
		}
	}
}

// Close stops the relay and waits for its goroutines.
func (r *Relay) Close() {
	r.cancel()
	r.listener.Close()
	r.socket.Close()
	r.goroutines.Wait()
}

func (r *Relay) serveTCP() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		s := r.connect(sunrpc.TCP)
		if s == nil {
			client.Close()
			continue
		}
		context.AfterFunc(s.ctx, func() { client.Close() })
		r.goroutines.Go(func() {
			defer s.cancel()
			var both sync.WaitGroup
			both.Go(func() { s.copyRecords(ToServer, client, s.upstream) })
			s.copyRecords(ToClient, s.upstream, client)
			both.Wait()
		})
	}
}

// copyRecords forwards one direction of a connection, and then its end.
func (s *session) copyRecords(direction Direction, from, to net.Conn) {
	var record []byte
	lane := s.newLane(direction, func(message []byte) {
		record = sunrpc.AppendRecord(record[:0], message)
		if _, err := to.Write(record); err != nil {
			s.cancel()
		}
	})
	source := bufio.NewReaderSize(from, 64<<10)
	for {
		message, err := sunrpc.ReadRecord(source, maxRecord)
		if err != nil {
			break
		}
		lane.put(message)
	}
	lane.finish()
	if direction == ToClient || to.(*net.TCPConn).CloseWrite() != nil {
		s.cancel()
	}
}

func (r *Relay) serveUDP() {
	lanes := make(map[string]*lane)
	packet := make([]byte, 1<<16)
	for {
		n, client, err := r.socket.ReadFrom(packet)
		if err != nil {
			return
		}
		key := client.String()
		if lanes[key] == nil {
			s := r.connect(sunrpc.UDP)
			if s == nil {
				continue
			}
			lanes[key] = s.newLane(ToServer, func(message []byte) { _, _ = s.upstream.Write(message) }) // a failure is a loss
			r.goroutines.Go(func() { s.copyDatagrams(client) })
		}
		lanes[key].put(bytes.Clone(packet[:n]))
	}
}

// copyDatagrams forwards what the server sends to one client. It reads on past
// errors, so that the client keeps its port while the server restarts.
func (s *session) copyDatagrams(client net.Addr) {
	lane := s.newLane(ToClient, func(message []byte) { _, _ = s.relay.socket.WriteTo(message, client) }) // a failure is a loss
	packet := make([]byte, 1<<16)
	for s.ctx.Err() == nil {
		if n, err := s.upstream.Read(packet); err == nil {
			lane.put(bytes.Clone(packet[:n]))
		}
	}
}

// enlargeBuffer keeps the kernel from adding losses of its own, as far as it allows.
func enlargeBuffer(socket any) {
	if udp, ok := socket.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(socketBuffer)
	}
}
