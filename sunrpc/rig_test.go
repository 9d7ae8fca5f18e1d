package sunrpc_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

type blob []byte

func (b *blob) EncodeXDR(e *xdr.Encoder) { e.Opaque(*b, 2<<20) }
func (b *blob) DecodeXDR(d *xdr.Decoder) { *b = d.Opaque(2 << 20) }

const (
	programNumber = 0x20000001
	serverAddress = "10.0.0.1:111"
)

var (
	program = &sunrpc.Program{Name: "test", Number: programNumber, Version: 2}
	later   = &sunrpc.Program{Name: "test", Number: programNumber, Version: 4}

	// echo returns its argument. The others run a test's own action first.
	echo      = sunrpc.Define[blob, blob](program, sunrpc.Procedure{Number: 1, Name: "ECHO", Timer: sunrpc.TimerStatus})
	change    = sunrpc.Define[blob, blob](program, sunrpc.Procedure{Number: 2, Name: "CHANGE", Mutates: true})
	look      = sunrpc.Define[blob, blob](program, sunrpc.Procedure{Number: 3, Name: "LOOK", Timer: sunrpc.TimerRead})
	notify    = sunrpc.Define[blob, blob](program, sunrpc.Procedure{Number: 4, Name: "NOTIFY", OneWay: true})
	laterEcho = sunrpc.Define[blob, blob](later, sunrpc.Procedure{Number: 1, Name: "ECHO"})

	quiet = slog.New(slog.DiscardHandler)
)

type action func(req *sunrpc.Request, result *blob) error

func newMux(act action) *sunrpc.Mux {
	mux := new(sunrpc.Mux)
	for _, p := range []sunrpc.Proc[blob, blob]{echo, laterEcho, change, look, notify} {
		p.Handle(mux, func(req *sunrpc.Request, args, result *blob) error {
			if *result = *args; act == nil || p.Name == "ECHO" {
				return nil
			}
			return act(req, result)
		})
	}
	return mux
}

// pause is an action that takes that long, unless the server is closed.
func pause(d time.Duration) action {
	return func(req *sunrpc.Request, _ *blob) error {
		select {
		case <-time.After(d):
		case <-req.Context().Done():
		}
		return nil
	}
}

// rig is a server and a client's host on a simulated network.
type rig struct {
	*testing.T
	net        *simnet.Network
	home, away *simnet.Host
	transport  sunrpc.Transport
	server     *sunrpc.Server
	runs       atomic.Int64 // of the action
}

// simulate runs test in a bubble, which also fails it if a goroutine is left behind.
func simulate(t *testing.T, transport sunrpc.Transport, test func(*rig)) {
	t.Run(transport.String(), func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			n := simnet.New(1)
			test(&rig{T: t, net: n, home: n.Host("10.0.0.1"), away: n.Host("10.0.0.2"), transport: transport})
		})
	})
}

func simulateBoth(t *testing.T, test func(*rig)) {
	simulate(t, sunrpc.UDP, test)
	simulate(t, sunrpc.TCP, test)
}

func (r *rig) serve(limits sunrpc.Limits, act action) {
	r.server = &sunrpc.Server{Limits: limits, Logger: quiet, Mux: newMux(func(req *sunrpc.Request, result *blob) error {
		if r.runs.Add(1); act == nil {
			return nil
		}
		return act(req, result)
	})}
	serveOn(r.T, r.server, must(r.home.Listen(serverAddress)), must(r.home.ListenPacket(serverAddress)))
}

func serveOn(t *testing.T, server *sunrpc.Server, listener net.Listener, socket net.PacketConn) {
	ended := make(chan error)
	go func() { ended <- server.ServeTCP(listener) }()
	go func() { ended <- server.ServeUDP(socket) }()
	t.Cleanup(func() {
		server.Close()
		for range 2 {
			if err := <-ended; !errors.Is(err, sunrpc.ErrClosed) && !errors.Is(err, net.ErrClosed) {
				t.Errorf("serving ended with %v", err)
			}
		}
	})
}

func (r *rig) dial(options sunrpc.ClientOptions) *sunrpc.Client {
	if options.Dial == nil {
		options.Dial = r.away.Dial
	}
	client := must(sunrpc.Dial(r.Context(), r.transport, serverAddress, options))
	r.Cleanup(func() { client.Close() })
	return client
}

// call makes a call, and checks that a reply has the argument in it.
func call(ctx context.Context, p sunrpc.Proc[blob, blob], via sunrpc.Caller, arg string) error {
	reply, err := p.Call(ctx, via, new(blob(arg)))
	if err == nil && string(*reply) != arg {
		return errors.New("the reply belongs to another call")
	}
	return err
}

// wire is a client's socket without a client.
type wire struct {
	net.Conn
	*rig
}

func (r *rig) open() wire {
	conn := must(r.away.Dial(r.Context(), r.transport.String(), serverAddress))
	r.Cleanup(func() { conn.Close() })
	return wire{conn, r}
}

func (w wire) send(message []byte) {
	if w.transport == sunrpc.TCP {
		message = append(words(1<<31|uint32(len(message))), message...)
	}
	must(w.Write(message))
	synctest.Wait()
}

// receive returns the next message, or nil if none comes in ten seconds.
func (w wire) receive() []byte {
	_ = w.SetReadDeadline(time.Now().Add(10 * time.Second)) // reading fails too if this does
	if w.transport == sunrpc.TCP {
		message, _ := sunrpc.ReadRecord(w.Conn, 1<<20)
		return message
	}
	packet := make([]byte, 1<<16)
	if n, err := w.Read(packet); err == nil {
		return packet[:n]
	}
	return nil
}

func (w wire) expect(want []byte) {
	w.Helper()
	if got := w.receive(); !bytes.Equal(got, want) {
		w.Errorf("got  %x\nwant %x", got, want)
	}
}

// roundTrip calls CHANGE, and expects its reply and that many runs so far.
func (w wire) roundTrip(xid, arg uint32, runs int64) {
	w.Helper()
	w.send(callBytes(xid, change, arg))
	w.expect(replyBytes(xid, arg))
	equal(w, "runs", w.runs.Load(), runs)
}

// hungUp reports whether the server has ended the connection, reading all that it sent.
func (w wire) hungUp() bool {
	_ = w.SetReadDeadline(time.Now().Add(time.Millisecond)) // reading fails too if this does
	for packet := make([]byte, 1<<16); ; {
		if _, err := w.Read(packet); err != nil {
			timeout, ok := errors.AsType[net.Error](err)
			return !ok || !timeout.Timeout()
		}
	}
}

func words(values ...uint32) (message []byte) {
	for _, v := range values {
		message = binary.BigEndian.AppendUint32(message, v)
	}
	return message
}

func callBytes(xid uint32, p sunrpc.Proc[blob, blob], arg uint32) []byte {
	return words(xid, 0, 2, programNumber, 2, p.Number, 0, 0, 0, 0, 4, arg)
}

func replyBytes(xid, arg uint32) []byte { return words(xid, 1, 0, 0, 0, 0, 4, arg) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}
