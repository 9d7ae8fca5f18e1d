package conformance_test

import (
	"context"
	"encoding/binary"
	"log/slog"
	"net"
	"regexp"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

// target picks calls by program, version and procedure.
type target [3]uint32

// rewrite returns what to pass on in place of a message.
type rewrite func(message []byte) []byte

// fault is what a relay does to the calls of one target, and to their replies.
// A rewrite that returns nil loses the message.
type fault struct {
	name    string
	check   string // the ID of the check that must catch it
	symptom string // a pattern for the reason that it must give

	on          target
	call, reply rewrite
	serverCall  rewrite // of any call that the server makes
	forget      bool    // a resent call gets a new xid, so the server runs it again
	strands     bool    // leases cannot be given back, so the scratch directory may have to stay
	tcp         bool    // the fault is on TCP, not UDP
	frame       rewrite // makes a record of a message from the server
}

// wordAt returns 0 for a word that is not there. A negative offset counts from the end.
func wordAt(message []byte, offset int) uint32 {
	if offset < 0 {
		offset += len(message)
	}
	if offset < 0 || len(message) < offset+4 {
		return 0
	}
	return binary.BigEndian.Uint32(message[offset:])
}

func fragment(data []byte, last uint32) []byte {
	return append(binary.BigEndian.AppendUint32(nil, last<<31|uint32(len(data))), data...)
}

// faultyRelay stands between one of the suite's sockets and the server.
type faultyRelay struct {
	fault
	mu      sync.Mutex
	pending map[uint32]uint32 // the targeted calls: from the server's xid to the suite's
	renamed uint32
}

func (r *faultyRelay) toServer(message []byte) []byte {
	if wordAt(message, 4) != 0 || (target{wordAt(message, 12), wordAt(message, 16), wordAt(message, 20)}) != r.on {
		return message
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	xid := wordAt(message, 0)
	if r.forget {
		r.renamed += 1 << 20
		binary.BigEndian.PutUint32(message, xid+r.renamed)
	}
	r.pending[wordAt(message, 0)] = xid
	return r.call.apply(message)
}

func (r *faultyRelay) toSuite(message []byte) []byte {
	if wordAt(message, 4) == 0 {
		return r.serverCall.apply(message)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	xid, targeted := r.pending[wordAt(message, 0)]
	if !targeted {
		return message
	}
	binary.BigEndian.PutUint32(message, xid)
	return r.reply.apply(message)
}

func (w rewrite) apply(message []byte) []byte {
	if w == nil {
		return message
	}
	return w(message)
}

// faultyConn passes a socket's messages through a relay. On TCP it leaves what is sent alone.
type faultyConn struct {
	net.Conn
	relay    *faultyRelay
	received []byte // on TCP: not yet a whole record
	ready    []byte
}

func (c *faultyConn) Write(p []byte) (int, error) {
	if c.relay.tcp {
		c.relay.toServer(slices.Clone(p[min(4, len(p)):]))
		return c.Conn.Write(p)
	}
	if message := c.relay.toServer(slices.Clone(p)); message != nil {
		return c.Conn.Write(message)
	}
	return len(p), nil
}

func (c *faultyConn) Read(p []byte) (int, error) {
	for len(c.ready) == 0 {
		buffer := make([]byte, 1<<16)
		n, err := c.Conn.Read(buffer)
		if err != nil {
			return 0, err
		}
		if c.relay.tcp {
			c.takeRecords(buffer[:n])
		} else {
			c.ready = c.relay.toSuite(buffer[:n])
		}
	}
	n := copy(p, c.ready)
	c.ready = c.ready[n:]
	return n, nil
}

func (c *faultyConn) takeRecords(data []byte) {
	for c.received = append(c.received, data...); ; {
		end := 4 + int(wordAt(c.received, 0)&^(1<<31))
		if len(c.received) < end {
			return
		}
		record := c.received[:end]
		if _, targeted := c.relay.pending[wordAt(record, 4)]; targeted || wordAt(record, 8) == 0 {
			record = c.relay.frame(slices.Clone(record[4:]))
		}
		c.ready, c.received = append(c.ready, record...), c.received[end:]
	}
}

// runSimulated runs the checks that match against a new server, on a simulated network
// and clock, and through the fault if there is one.
func runSimulated(t *testing.T, pattern string, transports []string, f *fault) (results []conformance.Result) {
	synctest.Test(t, func(t *testing.T) {
		host := simnet.New(1).Host("127.0.0.1")
		s, err := server.New(server.Config{
			Logger:  slog.New(slog.DiscardHandler),
			Exports: []server.Export{{Path: "/export", FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{ReadWrite: true, NoRootSquash: true}}}},
		})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		listener, _ := host.Listen(":2049") // a new host has every port free
		socket, _ := host.ListenPacket(":2049")
		go s.ServeTCP(listener)
		go s.ServeUDP(socket)
		var ended time.Time
		err = conformance.Run(t.Context(), conformance.Options{
			Host: "127.0.0.1", Port: 2049, Path: "/export", Credential: &sunrpc.AuthSys{},
			Run: regexp.MustCompile(pattern), Transports: transports,
			Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := host.Dial(ctx, network, address)
				if err != nil || f == nil || f.tcp != (network == "tcp") {
					return conn, err
				}
				return &faultyConn{Conn: conn, relay: &faultyRelay{fault: *f, pending: make(map[uint32]uint32)}}, nil
			},
		}, func(r conformance.Result) { results, ended = append(results, r), time.Now() })
		if err != nil && (f == nil || !f.strands) {
			t.Error(err)
		}
		if waited := time.Since(ended); f == nil && len(results) > 0 && waited > time.Second {
			t.Errorf("removing the scratch directory waited %v for something that a check kept", waited)
		}
	})
	return results
}

func TestCoherenceChecksPassAndGiveEverythingBack(t *testing.T) {
	ours := regexp.MustCompile(`^(snfs|nqnfs|spritely)\.`)
	for _, c := range conformance.Checks() {
		if !ours.MatchString(c.ID) {
			continue
		}
		for _, r := range runSimulated(t, "^"+regexp.QuoteMeta(c.ID)+"$", nil, nil) {
			if r.Outcome != conformance.Pass {
				t.Errorf("%s over %s: %s: %s", r.ID, r.Transport, r.Outcome, r.Reason)
			}
		}
	}
}
