package simnet_test

import (
	"io"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
)

func TestRateOfStreams(t *testing.T) {
	const rate = 14600
	slow := simnet.Faults{Delay: time.Second, Rate: rate, StreamBuffer: 4 * rate}
	wantAt := func(t *testing.T, start time.Time, what string, want time.Duration) {
		t.Helper()
		if got := time.Since(start); got != want {
			t.Errorf("%s after %v, want %v", what, got, want)
		}
	}
	withPair(t, "each direction has the rate, and a writer waits for room", func(t *testing.T, p pair) {
		p.SetFaults(slow)
		start := time.Now()
		must(p.far.Write(make([]byte, rate)))
		go func() {
			must(p.near.Write(make([]byte, 10*rate)))
			wantAt(t, start, "written", 7*time.Second)
		}()
		must(io.ReadFull(p.far, make([]byte, rate/10)))
		wantAt(t, start, "the first bytes", 1100*time.Millisecond)
		must(io.ReadFull(p.near, make([]byte, rate)))
		wantAt(t, start, "the other direction", 2*time.Second)
		must(io.ReadFull(p.far, make([]byte, 10*rate-rate/10)))
		wantAt(t, start, "the last bytes", 11*time.Second)
	})
	withPair(t, "what a partition held up is carried at the rate", func(t *testing.T, p pair) {
		p.SetFaults(slow)
		start := time.Now()
		must(p.near.Write(make([]byte, 4*rate)))
		time.AfterFunc(2*time.Second, func() { p.Partition(p.a, p.b) })
		time.AfterFunc(3*time.Second, func() { p.Heal(p.a, p.b) })
		must(io.ReadFull(p.far, make([]byte, 4*rate)))
		wantAt(t, start, "the last bytes", 7*time.Second)
	})
	withPair(t, "a crash loses what has not left", func(t *testing.T, p pair) {
		p.SetFaults(slow)
		must(p.near.Write(make([]byte, 4*rate)))
		time.AfterFunc(time.Second, p.a.Crash)
		wantErr(t, p.far.SetReadDeadline(time.Now().Add(time.Minute)), nil)
		got, err := io.ReadAll(p.far)
		if wantErr(t, err, os.ErrDeadlineExceeded); len(got) != rate {
			t.Errorf("%d bytes arrived, want %d", len(got), rate)
		}
	})
}

func TestRateOfDatagrams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := simnet.New(1)
		n.SetFaults(simnet.Faults{Rate: 1000, Queue: 3000})
		socket := must(n.Host("10.0.0.1").ListenPacket(":7"))
		sender := must(n.Host("10.0.0.2").Dial(t.Context(), "udp", "10.0.0.1:7"))
		start, lost := time.Now(), 0
		n.Tap(func(p simnet.Packet) {
			if p.Lost {
				lost++
			}
		})
		for range 5 {
			must(sender.Write(make([]byte, 1000)))
		}
		if backlog := n.Backlog(n.Host("10.0.0.2"), n.Host("10.0.0.1")); lost != 2 || backlog != 3*time.Second {
			t.Errorf("%d lost, and a backlog of %v", lost, backlog)
		}
		wantErr(t, socket.SetDeadline(start.Add(time.Minute)), nil)
		for i := range 3 {
			if _, _, err := socket.ReadFrom(nil); err != nil || time.Since(start) != time.Duration(i+1)*time.Second {
				t.Fatalf("datagram %d after %v: %v", i, time.Since(start), err)
			}
		}
		_, _, err := socket.ReadFrom(nil)
		wantErr(t, err, os.ErrDeadlineExceeded)
	})
}
