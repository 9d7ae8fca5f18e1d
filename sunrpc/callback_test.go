package sunrpc_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// callBack is an action that calls LOOK on the caller.
func callBack(req *sunrpc.Request, arg *blob) (err error) {
	if refused := req.Wait(func() { err = call(req.Context(), look, req.Peer(), string(*arg)) }); refused != nil {
		return refused
	}
	return err
}

func TestWaitFreesTheOnlyWorker(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.net.SetFaults(simnet.Faults{Loss: 0.2, Duplicate: 0.2, Delay: time.Millisecond})
		r.serve(sunrpc.Limits{Workers: 1, CallsPerPeer: 1}, callBack)
		var client atomic.Pointer[sunrpc.Client]
		client.Store(r.dial(sunrpc.ClientOptions{Timeout: time.Hour, MaxCalls: 1, Mux: newMux(func(req *sunrpc.Request, _ *blob) error {
			return call(sunrpc.Urgent(req.Context()), echo, client.Load(), "nested")
		})}))
		for range 20 {
			wantErr(r, call(r.Context(), change, client.Load(), "outer"), nil)
		}
		equal(r, "runs", r.runs.Load(), 20)
	})
}

func TestCallbackEndsWithItsConnection(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		result := make(chan error, 1)
		r.serve(sunrpc.Limits{}, func(req *sunrpc.Request, _ *blob) error {
			ctx, cancel := context.WithTimeout(req.Context(), time.Minute)
			defer cancel()
			return req.Wait(func() { result <- call(ctx, echo, req.Peer(), "") })
		})
		w := r.open()
		w.send(callBytes(1, change, 0))
		w.receive()
		w.Close()
		wantErr(r, <-result, sunrpc.ErrClosed)
	})
}

func TestOneWay(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, func(req *sunrpc.Request, _ *blob) error {
			_, err := req.Peer().RoundTrip(req.Context(), notify.Procedure, new(blob("back")))
			return err
		})
		w := r.open()
		w.send(callBytes(1, notify, 0))
		equal(r, "the callback", string(w.receive()[4:]), string(callBytes(0, notify, 0x6261636b)[4:]))
		w.expect(nil)
	})
}

func TestOneWayCallIsTypedToo(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, nil)
		_, err := notify.Call(r.Context(), r.dial(sunrpc.ClientOptions{}), nil)
		wantErr(r, err, nil)
		time.Sleep(time.Minute)
		equal(r, "runs", r.runs.Load(), 1)
	})
}

func TestOneWayCallsWaitForASlowServer(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.net.SetFaults(simnet.Faults{StreamBuffer: 100})
		r.serve(sunrpc.Limits{}, nil)
		client := r.dial(sunrpc.ClientOptions{})
		r.net.Partition(r.home, r.away)
		start := time.Now()
		time.AfterFunc(time.Second, func() { r.net.Heal(r.home, r.away) })
		for range 1000 {
			must(client.RoundTrip(r.Context(), notify.Procedure, new(blob)))
		}
		equal(r, "time to send", time.Since(start), time.Second)
		client.Close()
		synctest.Wait()
		equal(r, "runs", r.runs.Load(), 1000)
	})
}

func TestWaitingIsBounded(t *testing.T) {
	for _, limits := range []sunrpc.Limits{{Waiting: 2}, {BufferedBytes: 5000}} {
		simulateBoth(t, func(r *rig) {
			var refused atomic.Int64
			r.serve(limits, func(req *sunrpc.Request, _ *blob) error {
				if err := req.Wait(func() { <-req.Context().Done() }); err != nil {
					wantErr(r, err, sunrpc.ErrOverloaded)
					refused.Add(1)
				}
				return sunrpc.ErrNoReply
			})
			client := r.dial(sunrpc.ClientOptions{})
			for range 8 {
				go func() {
					wantErr(r, call(context.Background(), look, client, strings.Repeat("x", 1000)), sunrpc.ErrClosed)
				}()
				synctest.Wait()
			}
			equal(r, "refused", refused.Load(), 6)
			wantErr(r, call(r.Context(), echo, client, ""), nil)
			client.Close()
			synctest.Wait()
		})
	}
}
