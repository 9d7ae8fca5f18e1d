package relay_test

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/relay"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

type number uint32

func (n *number) EncodeXDR(e *xdr.Encoder) { e.Uint32(uint32(*n)) }
func (n *number) DecodeXDR(d *xdr.Decoder) { *n = number(d.Uint32()) }

var (
	program = &sunrpc.Program{Name: "test", Number: 0x20000001, Version: 1}
	echo    = sunrpc.Define[number, number](program, sunrpc.Procedure{Number: 1, Mutates: true, Timer: sunrpc.TimerWrite})
)

type rig struct {
	*relay.Relay
	t      *testing.T
	client *sunrpc.Client
	runs   atomic.Int64
}

func start(t *testing.T, transport sunrpc.Transport, options relay.Options) *rig {
	r := &rig{t: t}
	server := &sunrpc.Server{Mux: new(sunrpc.Mux)}
	echo.Handle(server.Mux, func(_ *sunrpc.Request, args, result *number) error {
		r.runs.Add(1)
		*result = *args
		return nil
	})
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.ServeTCP(listener) }()
	go func() { _ = server.ServeUDP(socket) }()
	t.Cleanup(func() { server.Close() })
	if r.Relay, err = relay.Start(listener.Addr().String(), options); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	r.client, err = sunrpc.Dial(t.Context(), transport, r.Addr(), sunrpc.ClientOptions{
		RetryInterval: 5 * time.Millisecond, MaxRetryInterval: 20 * time.Millisecond,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.client.Close() })
	return r
}

// echoAll makes that many calls at once. Each must run once, and come back greater by offset.
func (r *rig) echoAll(calls, offset number) {
	ctx, cancel := context.WithTimeout(r.t.Context(), 20*time.Second)
	defer cancel()
	var all sync.WaitGroup
	for i := range calls {
		all.Go(func() {
			if got, err := echo.Call(ctx, r.client, &i); err != nil || *got != i+offset {
				r.t.Errorf("call %d: %v, %v", i, got, err)
			}
		})
	}
	all.Wait()
	if runs := r.runs.Load(); runs != int64(calls) {
		r.t.Errorf("%d calls ran %d times", calls, runs)
	}
}

func TestFaults(t *testing.T) {
	for transport, drop := range map[sunrpc.Transport]float64{sunrpc.UDP: 0.2, sunrpc.TCP: 0} {
		r := start(t, transport, relay.Options{Seed: 1, Faults: relay.Faults{Drop: drop, Duplicate: 0.2, Reorder: 0.2}})
		r.echoAll(100, 0)
		if s := r.Stats(); (s.Dropped > 0) != (drop > 0) || s.Duplicated == 0 || s.Reordered == 0 || s.Messages < 200 {
			t.Errorf("%v: %+v", transport, s)
		}
	}
}

func TestHookRewritesRepliesAndRepeatsCalls(t *testing.T) {
	for _, transport := range []sunrpc.Transport{sunrpc.UDP, sunrpc.TCP} {
		start(t, transport, relay.Options{Hook: func(m relay.Message) [][]byte {
			if m.IsReply != (m.Direction == relay.ToClient) || m.Transport != transport {
				t.Errorf("%+v", m)
			}
			if !m.IsReply {
				return [][]byte{m.Data, m.Data}
			}
			binary.BigEndian.PutUint32(m.Data[len(m.Data)-4:], binary.BigEndian.Uint32(m.Call.Args)+7)
			return [][]byte{m.Data}
		}}).echoAll(20, 7)
	}
}

func TestCut(t *testing.T) {
	var r atomic.Pointer[rig]
	var replies atomic.Int64
	r.Store(start(t, sunrpc.TCP, relay.Options{Hook: func(m relay.Message) [][]byte {
		if m.IsReply && replies.Add(1) <= 2 {
			r.Load().Cut()
			return nil
		}
		return [][]byte{m.Data}
	}}))
	r.Load().echoAll(1, 0)
	if replies.Load() != 3 {
		t.Errorf("%d replies, want 3", replies.Load())
	}
}

// If delays added up, these calls would outlast their context.
func TestDelaysOverlap(t *testing.T) {
	const delay = 100 * time.Millisecond
	r := start(t, sunrpc.TCP, relay.Options{})
	r.SetFaults(relay.Faults{Delay: delay})
	began := time.Now()
	r.echoAll(256, 0)
	if took := time.Since(began); took < 4*delay {
		t.Errorf("two windows of calls took only %v", took)
	}
}
