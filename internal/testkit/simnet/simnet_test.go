package simnet_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// readSoon reads for at most a minute.
func readSoon(conn net.Conn) (string, error) {
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute)) // Read reports a closed socket
	p := make([]byte, 100)
	n, err := conn.Read(p)
	return string(p[:n]), err
}

// arrivals sends 250 numbered datagrams, perhaps with traffic on another link.
func arrivals(t *testing.T, seed uint64, noise bool) (got []byte) {
	synctest.Test(t, func(t *testing.T) {
		n := simnet.New(seed)
		n.SetFaults(simnet.Faults{Loss: 0.2, Duplicate: 0.1, Delay: time.Second, Jitter: time.Second})
		socket := must(n.Host("10.0.0.1").ListenPacket(":7"))
		other := must(n.Host("10.0.0.3").Dial(t.Context(), "udp", "10.0.0.1:8"))
		sender := must(n.Host("10.0.0.2").Dial(t.Context(), "udp", "10.0.0.1:7"))
		for i := range byte(250) {
			must(sender.Write([]byte{i}))
			if noise {
				must(other.Write(nil))
			}
		}
		wantErr(t, socket.SetDeadline(time.Now().Add(2*time.Second)), nil)
		for p, start := make([]byte, 1), time.Now(); ; got = append(got, p[0]) {
			_, from, err := socket.ReadFrom(p)
			if err != nil {
				return
			}
			if from.(*net.UDPAddr).String() != sender.LocalAddr().String() || time.Since(start) < time.Second {
				t.Fatalf("a datagram from %v after %v", from, time.Since(start))
			}
		}
	})
	return got
}

func TestDatagramFaults(t *testing.T) {
	got := arrivals(t, 1, false)
	distinct := len(slices.Compact(slices.Sorted(slices.Values(got))))
	if repeats := len(got) - distinct; distinct < 175 || distinct > 225 || repeats < 5 || repeats > 40 || slices.IsSorted(got) {
		t.Errorf("%d distinct and %d repeats: %v", distinct, repeats, got)
	}
	if !slices.Equal(got, arrivals(t, 1, true)) {
		t.Error("traffic on another link changed the outcome")
	}
	if slices.Equal(got, arrivals(t, 2, false)) {
		t.Error("the seed changes nothing")
	}
}

type pair struct {
	*simnet.Network
	a, b      *simnet.Host
	near, far net.Conn
}

func withPair(t *testing.T, name string, test func(*testing.T, pair)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			n := simnet.New(1)
			n.SetFaults(simnet.Faults{Delay: time.Second, StreamBuffer: 8})
			p := pair{Network: n, a: n.Host("fd00::1"), b: n.Host("fd00::2")}
			listener := must(p.b.Listen(":7"))
			p.near = must(p.a.Dial(t.Context(), "tcp", "[fd00::2]:7"))
			p.far = must(listener.Accept())
			test(t, p)
		})
	})
}

func TestStreams(t *testing.T) {
	withPair(t, "delay and buffer", func(t *testing.T, p pair) {
		const text = "three buffers of bytes.."
		start := time.Now()
		go func() {
			must(io.WriteString(p.near, text))
			p.near.Close()
		}()
		if got := string(must(io.ReadAll(p.far))); got != text || time.Since(start) != 3*time.Second {
			t.Errorf("%q after %v", got, time.Since(start))
		}
	})
	withPair(t, "write deadline", func(t *testing.T, p pair) {
		time.AfterFunc(time.Hour, func() { _ = p.near.SetWriteDeadline(time.Now()) })
		if n, err := p.near.Write(make([]byte, 9)); n != 8 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("wrote %d: %v", n, err)
		}
	})
	withPair(t, "partition", func(t *testing.T, p pair) {
		must(io.WriteString(p.near, "a"))
		p.Partition(p.a, p.b)
		must(io.WriteString(p.near, "b"))
		p.near.Close()
		_, err := readSoon(p.far)
		wantErr(t, err, os.ErrDeadlineExceeded)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err = p.a.Dial(ctx, "tcp", "[fd00::2]:7")
		wantErr(t, err, context.DeadlineExceeded)
		time.AfterFunc(time.Second, func() { p.Heal(p.b, p.a) })
		must(p.a.Dial(t.Context(), "tcp", "[fd00::2]:7"))
		if got := must(readSoon(p.far)) + must(readSoon(p.far)); got != "ab" {
			t.Errorf("got %q", got)
		}
		_, err = readSoon(p.far)
		wantErr(t, err, io.EOF)
	})
	withPair(t, "crash", func(t *testing.T, p pair) {
		p.b.Crash()
		_, err := readSoon(p.far)
		wantErr(t, err, net.ErrClosed)
		_, err = p.b.Listen(":7")
		wantErr(t, err, syscall.ENETDOWN)
		p.b.Restart()
		must(p.b.Listen(":7"))
		_, err = readSoon(p.near)
		wantErr(t, err, os.ErrDeadlineExceeded)
		must(io.WriteString(p.near, "a"))
		_, err = readSoon(p.near)
		wantErr(t, err, syscall.ECONNRESET)
	})
	withPair(t, "a blocked writer is reset at the restart", func(t *testing.T, p pair) {
		p.b.Crash()
		start := time.Now()
		time.AfterFunc(time.Hour, p.b.Restart)
		if _, err := p.near.Write(make([]byte, 9)); !errors.Is(err, syscall.EPIPE) || time.Since(start) < time.Hour {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
	withPair(t, "refusals", func(t *testing.T, p pair) {
		_, err := p.b.Listen(":7")
		wantErr(t, err, syscall.EADDRINUSE)
		_, err = p.a.Dial(t.Context(), "tcp", "[fd00::2]:8")
		wantErr(t, err, syscall.ECONNREFUSED)
		udp := must(p.a.Dial(t.Context(), "udp", "[fd00::2]:8"))
		p.SetLinkFaults(p.a, p.b, &simnet.Faults{Loss: 1})
		must(udp.Write(nil))
		_, err = readSoon(udp)
		wantErr(t, err, os.ErrDeadlineExceeded)
		p.SetLinkFaults(p.a, p.b, nil)
		must(udp.Write(nil))
		_, err = readSoon(udp)
		wantErr(t, err, syscall.ECONNREFUSED)
	})
}

func BenchmarkDatagram(b *testing.B) {
	n := simnet.New(1)
	socket := must(n.Host("10.0.0.1").ListenPacket(":7"))
	sender := must(n.Host("10.0.0.2").Dial(b.Context(), "udp", "10.0.0.1:7"))
	for p := make([]byte, 128); b.Loop(); {
		must(sender.Write(p))
		if _, _, err := socket.ReadFrom(p); err != nil {
			b.Fatal(err)
		}
	}
}
