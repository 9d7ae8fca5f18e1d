package sunrpc_test

import (
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func TestCacheComparesAndExpires(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{CacheAge: time.Minute}, nil)
		w := r.open()
		w.roundTrip(1, 5, 1)
		w.roundTrip(1, 5, 1)
		w.roundTrip(1, 6, 2) // other arguments
		w.roundTrip(2, 5, 3) // another xid
		time.Sleep(time.Minute)
		w.roundTrip(1, 5, 3)
		time.Sleep(time.Second)
		w.roundTrip(1, 5, 4)
		for range 2 { // reads are never cached
			w.send(callBytes(1, look, 5))
			w.expect(replyBytes(1, 5))
		}
		equal(r, "runs", r.runs.Load(), 6)
		r.away = r.net.Host("10.0.0.3")
		r.open().roundTrip(1, 5, 7)
	})
}

func TestCacheBytes(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{CacheBytes: 1000}, nil)
		w := r.open()
		for xid := range uint32(10) {
			w.roundTrip(xid, 0, int64(xid)+1)
		}
		w.roundTrip(8, 0, 10)
		w.roundTrip(0, 0, 11)
	})
}

func TestCacheSurvivesAReconnect(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(time.Second))
		first := r.open()
		first.send(callBytes(1, change, 5))
		first.Close()
		r.open().roundTrip(1, 5, 1) // while in progress
		r.open().roundTrip(1, 5, 1) // and afterwards
	})
}

func TestDuplicateInProgressIsDropped(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(time.Second))
		w := r.open()
		w.send(callBytes(1, change, 5))
		w.roundTrip(1, 5, 1)
		w.expect(nil)
	})
}

func TestWhatIsCached(t *testing.T) {
	for name, row := range map[string]struct {
		act   action
		reply []byte
		runs  int64
	}{
		"Forget":     {func(req *sunrpc.Request, _ *blob) error { req.Forget(); return nil }, replyBytes(1, 5), 2},
		"no reply":   {func(*sunrpc.Request, *blob) error { return sunrpc.ErrNoReply }, nil, 2},
		"LimitReply": {func(req *sunrpc.Request, _ *blob) error { req.LimitReply(31); return nil }, nil, 1},
		"failure":    {func(*sunrpc.Request, *blob) error { return errors.New("half done") }, words(1, 1, 0, 0, 0, 5), 1},
		"panic":      {func(*sunrpc.Request, *blob) error { panic("half done") }, words(1, 1, 0, 0, 0, 5), 1},
	} {
		simulateBoth(t, func(r *rig) {
			r.serve(sunrpc.Limits{}, row.act)
			w := r.open()
			for range 2 {
				w.send(callBytes(1, change, 5))
				w.expect(row.reply)
			}
			equal(r, name+": runs", r.runs.Load(), row.runs)
		})
	}
}

func TestExactlyOnceOnABadNetwork(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.net.SetFaults(simnet.Faults{Loss: 0.2, Duplicate: 0.2, Jitter: 300 * time.Millisecond})
		r.serve(sunrpc.Limits{}, pause(50*time.Millisecond))
		client := r.dial(sunrpc.ClientOptions{Hard: true})
		var calls sync.WaitGroup
		for i := range 500 {
			calls.Go(func() { wantErr(r, call(r.Context(), change, client, strconv.Itoa(i)), nil) })
		}
		calls.Wait()
		equal(r, "runs", r.runs.Load(), 500)
	})
}

func TestWaitingInAdmitStillRunsACallOnce(t *testing.T) {
	for _, waits := range [][]bool{{true, false}, {false, true}, {true, true}} { // for each copy
		simulateBoth(t, func(r *rig) {
			var copies atomic.Int32
			serveOn(r.T, &sunrpc.Server{
				Mux: newMux(func(*sunrpc.Request, *blob) error { r.runs.Add(1); return nil }),
				Admit: func(req *sunrpc.Request) error {
					if !waits[copies.Add(1)-1] {
						return nil
					}
					return req.Wait(func() {})
				},
			}, must(r.home.Listen(serverAddress)), must(r.home.ListenPacket(serverAddress)))
			w := r.open()
			for range waits {
				w.send(callBytes(1, change, 5))
				w.expect(replyBytes(1, 5))
			}
			equal(r, "runs", r.runs.Load(), 1)
		})
	}
}
