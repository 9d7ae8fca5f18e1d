package sunrpc_test

import (
	"context"
	"fmt"
	"net"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// tap notes when things happen.
type tap struct {
	mu    sync.Mutex
	times []time.Time
}

type tappedConn struct {
	net.Conn
	tap *tap
}

func (c tappedConn) Write(p []byte) (int, error) {
	c.tap.note()
	return c.Conn.Write(p)
}

func (t *tap) note() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.times = append(t.times, time.Now())
}

// gaps returns the times between the events since the last use.
func (t *tap) gaps() (gaps []time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 1; i < len(t.times); i++ {
		gaps = append(gaps, t.times[i].Sub(t.times[i-1]))
	}
	t.times = nil
	return gaps
}

// dialTapped returns a client whose writes are noted.
func (r *rig) dialTapped(options sunrpc.ClientOptions) (*sunrpc.Client, *tap) {
	writes := new(tap)
	options.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		return tappedConn{must(r.away.Dial(ctx, network, address)), writes}, nil
	}
	return r.dial(options), writes
}

// firstRetry returns how long the client waits before it resends a call.
func (r *rig) firstRetry(p sunrpc.Proc[blob, blob], client *sunrpc.Client, writes *tap) time.Duration {
	writes.gaps()
	r.net.Partition(r.home, r.away)
	defer r.net.Heal(r.home, r.away)
	wantErr(r, call(r.Context(), p, client, ""), sunrpc.ErrTimeout)
	return writes.gaps()[0]
}

func TestBackoff(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.home.Crash()
		client, writes := r.dialTapped(sunrpc.ClientOptions{Timeout: 50 * time.Second})
		wantErr(r, call(r.Context(), echo, client, ""), sunrpc.ErrTimeout)
		equal(r, "intervals", fmt.Sprint(writes.gaps()), "[1s 2s 4s 8s 15s 15s]")
	})
}

func TestRoundTripsAreEstimatedByClass(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.net.SetFaults(simnet.Faults{Delay: 100 * time.Millisecond})
		r.serve(sunrpc.Limits{}, nil)
		client, writes := r.dialTapped(sunrpc.ClientOptions{})
		for range 100 {
			wantErr(r, call(r.Context(), echo, client, ""), nil)
			wantErr(r, call(r.Context(), change, client, ""), nil)
		}
		equal(r, "writes on a steady path", len(writes.gaps())+1, 200)
		equal(r, "a measured class", r.firstRetry(echo, client, writes), 240*time.Millisecond)
		equal(r, "an unmeasured class", r.firstRetry(look, client, writes), time.Second)
		equal(r, "the fixed class", r.firstRetry(change, client, writes), time.Second)
	})
}

func TestResentCallsAreNotSampled(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.serve(sunrpc.Limits{}, nil)
		client, writes := r.dialTapped(sunrpc.ClientOptions{})
		r.net.SetFaults(simnet.Faults{Delay: 900 * time.Millisecond})
		wantErr(r, call(r.Context(), echo, client, ""), nil)
		r.net.SetFaults(simnet.Faults{Delay: 100 * time.Millisecond})
		wantErr(r, call(r.Context(), echo, client, ""), nil)
		equal(r, "the interval after one sample of 200 ms", r.firstRetry(echo, client, writes), 400*time.Millisecond)
	})
}

func TestClientAdaptsToASlowerPath(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.serve(sunrpc.Limits{}, nil)
		client, writes := r.dialTapped(sunrpc.ClientOptions{})
		for range 50 {
			wantErr(r, call(r.Context(), echo, client, ""), nil)
			r.net.SetFaults(simnet.Faults{Delay: time.Second})
		}
		if sent := len(writes.gaps()) + 1; sent > 60 {
			r.Errorf("50 calls took %d datagrams", sent)
		}
	})
}

// window starts 200 calls, and returns how many reach the server at once.
func (r *rig) window(client *sunrpc.Client) int64 {
	before := r.runs.Load()
	var calls sync.WaitGroup
	defer calls.Wait()
	for range 200 {
		calls.Go(func() { wantErr(r, call(r.Context(), change, client, ""), nil) })
	}
	synctest.Wait()
	start := time.Now()
	wantErr(r, call(sunrpc.Urgent(r.Context()), echo, client, ""), nil)
	equal(r, "the wait of an urgent call", time.Since(start), 0)
	return r.runs.Load() - before
}

func TestWindow(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(10*time.Millisecond))
		client := r.dial(sunrpc.ClientOptions{})
		equal(r, "at first", r.window(client), 16)
		for range 20 {
			r.window(client)
		}
		equal(r, "grown", r.window(client), 32)
		r.net.Partition(r.home, r.away)
		time.AfterFunc(2*time.Second, func() { r.net.Heal(r.home, r.away) })
		wantErr(r, call(r.Context(), change, client, ""), nil)
		equal(r, "after two retransmissions", r.window(client), 8)
	})
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(10*time.Millisecond))
		equal(r, "MaxCalls", r.window(r.dial(sunrpc.ClientOptions{MaxCalls: 5})), 5)
	})
}

func TestReconnectResendsTheSameCall(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		listener := must(r.home.Listen(serverAddress))
		client, result := r.dial(sunrpc.ClientOptions{MaxRetryInterval: 300 * time.Millisecond}), make(chan error)
		go func() { result <- call(r.Context(), change, client, "") }()
		var accepts tap
		var first []byte
		for attempt := range 7 {
			w := wire{must(listener.Accept()), r}
			accepts.note()
			if attempt == 0 {
				first = w.receive()
			} else {
				w.expect(first)
			}
			if attempt == 6 {
				w.send(words(7, 1, 0, 0, 0, 5)) // a reply to nothing
				w.send(append(first[:4], words(1, 0, 0, 0, 0, 0)...))
			}
			w.Close()
		}
		wantErr(r, <-result, nil)
		equal(r, "pauses", fmt.Sprint(accepts.gaps()), "[0s 50ms 100ms 200ms 300ms 300ms]")
	})
}

func TestHardAndSoft(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, nil)
		hard, soft := r.dial(sunrpc.ClientOptions{Hard: true}), r.dial(sunrpc.ClientOptions{Timeout: 5 * time.Second})
		r.home.Crash()
		start, result := time.Now(), make(chan error)
		go func() { result <- call(r.Context(), change, hard, "") }()
		wantErr(r, call(r.Context(), echo, soft, ""), sunrpc.ErrTimeout)
		equal(r, "the soft wait", time.Since(start), 5*time.Second)
		ctx, cancel := context.WithTimeout(r.Context(), time.Hour)
		defer cancel()
		wantErr(r, call(ctx, echo, hard, ""), context.DeadlineExceeded)
		r.home.Restart()
		time.Sleep(time.Minute) // the port is refused for a while
		r.serve(sunrpc.Limits{}, nil)
		wantErr(r, <-result, nil)
		wantErr(r, call(r.Context(), echo, soft, ""), nil)
	})
}

func TestNobodyListens(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		start := time.Now()
		client, err := sunrpc.Dial(r.Context(), r.transport, serverAddress, sunrpc.ClientOptions{Dial: r.away.Dial})
		if err == nil {
			defer client.Close()
			err = call(r.Context(), echo, client, "")
		}
		wantErr(r, err, syscall.ECONNREFUSED)
		equal(r, "wait", time.Since(start), 0)
	})
}

func TestCloseEndsCalls(t *testing.T) {
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{}, pause(time.Hour))
		client := r.dial(sunrpc.ClientOptions{Hard: true, MaxCalls: 2})
		var calls sync.WaitGroup
		for range 5 {
			calls.Go(func() { wantErr(r, call(r.Context(), change, client, ""), sunrpc.ErrClosed) })
		}
		synctest.Wait()
		client.Close()
		calls.Wait()
	})
}
