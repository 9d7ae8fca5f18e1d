package sunrpc_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// takeover is the longest that a slow call keeps its socket from being read.
const takeover = 2*time.Millisecond + time.Microsecond

func TestASlowCallHoldsUpNoOtherOnItsSocket(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, func(req *sunrpc.Request, _ *blob) error {
			if req.XID == 1 {
				time.Sleep(time.Minute)
			}
			return nil
		})
		w := r.open()
		for xid := range uint32(3) {
			w.send(callBytes(xid, look, 5))
		}
		time.Sleep(takeover)
		w.expect(replyBytes(0, 5))
		w.expect(replyBytes(2, 5))
		time.Sleep(time.Minute)
		w.expect(replyBytes(1, 5))
	})
}

func TestWorkersAndCallsPerPeer(t *testing.T) {
	for _, limits := range []sunrpc.Limits{{Workers: 3}, {CallsPerPeer: 3}} {
		simulateBoth(t, func(r *rig) {
			r.serve(limits, pause(time.Second))
			w := r.open()
			for xid := range uint32(5) {
				w.send(callBytes(xid, look, 0))
			}
			time.Sleep(takeover)
			equal(r, "running", r.runs.Load(), 3)
			want := int64(5)
			if limits.CallsPerPeer > 0 {
				r.away = r.net.Host("10.0.0.3")
				r.open().send(callBytes(9, look, 0))
				time.Sleep(takeover)
				equal(r, "running with another peer", r.runs.Load(), 4)
				want = map[sunrpc.Transport]int64{sunrpc.TCP: 6, sunrpc.UDP: 4}[r.transport]
			}
			time.Sleep(time.Minute)
			equal(r, "runs in the end", r.runs.Load(), want)
		})
	}
}

func TestConnections(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{Connections: 2}, nil)
		silent, active := r.open(), r.open()
		equal(r, "a third is turned away", r.open().hungUp(), true)
		time.Sleep(2 * time.Second)
		active.roundTrip(1, 0, 1)
		r.open().roundTrip(2, 0, 2)
		equal(r, "the silent one is displaced", silent.hungUp(), true)
		active.roundTrip(3, 0, 3)
	})
}

func TestMaxRecord(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{MaxRecord: 48}, nil)
		w := r.open()
		w.roundTrip(1, 0, 1)
		w.send(append(callBytes(2, change, 0), 0))
		equal(r, "hung up", w.hungUp(), true)
		equal(r, "runs", r.runs.Load(), 1)
		wantErr(r, call(r.Context(), echo, r.dial(sunrpc.ClientOptions{MaxRecord: 31}), "four"), sunrpc.ErrTooLarge)
	})
}

func TestIdleTimeout(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{IdleTimeout: 2 * time.Second}, pause(5*time.Second))
		idle, busy := r.open(), r.open()
		time.Sleep(time.Second)
		equal(r, "hung up early", idle.hungUp(), false)
		busy.roundTrip(1, 0, 1)
		equal(r, "hung up", idle.hungUp(), true)
	})
}

func TestBufferedBytes(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{BufferedBytes: 8010}, nil)
		stalled, idle := r.open(), r.open()
		must(stalled.Write(words(1<<31|8000, 0)))
		synctest.Wait()
		start := time.Now()
		r.open().roundTrip(1, 0, 1)
		equal(r, "wait for room", time.Since(start).Round(time.Second), time.Second)
		equal(r, "the holder is closed", stalled.hungUp(), true)
		equal(r, "a bystander is closed", idle.hungUp(), false)
	})
}

func TestSlowPeersHoldUpNobody(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{Workers: 1, CallsPerPeer: 4}, func(_ *sunrpc.Request, result *blob) error {
			*result = make(blob, 1<<20)
			return nil
		})
		deaf := r.open()
		for xid := range uint32(20) {
			deaf.send(callBytes(xid, look, 0))
		}
		time.Sleep(takeover)
		equal(r, "replies held for a peer that does not read", r.runs.Load(), 4)
		must(r.open().Write(words(1<<31|100, 0)))
		start := time.Now()
		wantErr(r, call(r.Context(), echo, r.dial(sunrpc.ClientOptions{}), "prompt"), nil)
		equal(r, "wait", time.Since(start), 0)
	})
}

func TestHalfClosedPeerGetsItsReply(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(time.Second))
		w := r.open()
		w.send(callBytes(1, look, 5))
		wantErr(r, w.Conn.(interface{ CloseWrite() error }).CloseWrite(), nil)
		w.expect(replyBytes(1, 5))
	})
}

func TestShutdown(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.net.SetLinkFaults(r.home, r.away, &simnet.Faults{Delay: time.Millisecond, StreamBuffer: 8})
		r.serve(sunrpc.Limits{}, pause(time.Second))
		w := r.open()
		w.send(callBytes(1, change, 5))
		result := make(chan error, 1)
		go func() { result <- r.server.Shutdown(r.Context()) }()
		synctest.Wait()
		w.send(callBytes(2, change, 5))
		w.expect(replyBytes(1, 5))
		wantErr(r, <-result, nil)
		equal(r, "runs", r.runs.Load(), 1)
		wantErr(r, r.server.ServeTCP(must(r.home.Listen(serverAddress))), sunrpc.ErrClosed)
	})
}

func TestShutdownGivesUp(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(time.Hour))
		r.open().send(callBytes(1, change, 5))
		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		start := time.Now()
		wantErr(r, r.server.Shutdown(ctx), context.DeadlineExceeded)
		r.server.Close()
		equal(r, "time", time.Since(start), time.Second)
	})
}

func TestAdmitGuardsTheCacheAndObserveSeesAll(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		admitted, events := make(chan error, 1), make(chan sunrpc.Event, 1)
		serveOn(r.T, &sunrpc.Server{
			Mux:     newMux(nil),
			Admit:   func(*sunrpc.Request) error { return <-admitted },
			Observe: func(e sunrpc.Event) { events <- e },
		}, must(r.home.Listen(serverAddress)), must(r.home.ListenPacket(serverAddress)))
		w := r.open()
		weak := &sunrpc.RejectError{Status: sunrpc.AuthError, Auth: sunrpc.AuthTooWeak}
		for _, row := range []struct {
			err  error
			want sunrpc.Outcome
		}{{nil, sunrpc.Answered}, {weak, sunrpc.Refused}, {sunrpc.ErrNoReply, sunrpc.Dropped}, {nil, sunrpc.Replayed}} {
			admitted <- row.err
			w.send(callBytes(1, change, 5))
			event := <-events
			equal(r, "outcome", event.Outcome, row.want)
			equal(r, "reply bytes", event.ReplyBytes, len(w.receive()))
		}
	})
}
