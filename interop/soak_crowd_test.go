//go:build interop

package interop

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

const (
	crowdSize = 2000

	// docs/security.md states these.
	memoryBoundMiB = 768
	slowestCall    = 15 * time.Second
)

// figure returns the number that follows name at the start of a line.
func figure(t *testing.T, text []byte, name string) int {
	t.Helper()
	found := regexp.MustCompile(`(?m)^` + name + `\s+(\d+)`).FindSubmatch(text)
	if found == nil {
		t.Fatalf("no %s in:\n%s", name, text)
	}
	n, err := strconv.Atoi(string(found[1]))
	must(t, err)
	return n
}

type holdings struct{ goroutines, descriptors int }

func holdingsOf(t *testing.T) holdings {
	t.Helper()
	web := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get("http://" + metricsAddress + "/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return holdings{figure(t, text, "go_goroutines"), figure(t, text, "process_open_fds")}
}

func readCall(t *testing.T, file nfsv3.Handle, offset uint64, count uint32) []byte {
	header := words(1, 0, 2, nfsProgram, 3, nfsv3.Read.Number, 0, 0, 0, 0)
	message, err := xdr.Append(header, &nfsv3.ReadArgs{File: file, Offset: offset, Count: count})
	must(t, err)
	return message
}

// shrinkSendBuffers leaves unread replies with the server, not the kernel. The setting is the lab's own.
func shrinkSendBuffers(t *testing.T) {
	const setting = "/proc/sys/net/ipv4/tcp_wmem"
	old := readFile(t, setting)
	must(t, os.WriteFile(setting, []byte("4096 16384 65536"), 0))
	t.Cleanup(func() { must(t, os.WriteFile(setting, old, 0)) })
}

// misbehave sends script, and then neither reads nor writes until ctx ends.
func misbehave(ctx context.Context, script []byte, connected *atomic.Int64) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", soakAddress)
	if err != nil {
		return
	}
	connected.Add(1)
	context.AfterFunc(ctx, func() { conn.Close() })
	_ = conn.(*net.TCPConn).SetReadBuffer(4096) // only spares the kernel's memory
	_, _ = conn.Write(script)                   // the server may well hang up
	<-ctx.Done()
}

// flood sends datagrams until ctx ends, and reads no reply.
func flood(ctx context.Context, conn net.Conn, datagrams ...[]byte) (sent int) {
	for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		for i := range 256 {
			if _, err := conn.Write(datagrams[i%len(datagrams)]); err == nil {
				sent++
			}
		}
	}
	return sent
}

// firstCall returns how long a new connection waits for its first reply.
func firstCall(t *testing.T) time.Duration {
	began := time.Now()
	conn, err := sunrpc.Dial(t.Context(), sunrpc.TCP, soakAddress, sunrpc.ClientOptions{Timeout: slowestCall})
	if err == nil {
		defer conn.Close()
		_, err = nfsv3.Null.Call(t.Context(), conn, &xdr.Void{})
	}
	if err != nil {
		t.Errorf("a new client: %v", err)
	}
	return time.Since(began)
}

func TestSoakCrowd(t *testing.T) {
	const mib, last = 1 << 20, 1 << 31
	dir, data := tempDir(t), noise("crowd", mib)
	writeFile(t, dir+"/big", data)
	shrinkSendBuffers(t)
	s := serveForSoak(t, dir, "--metrics", metricsAddress)
	c := dialSoak(t)
	root := c.mount(dir)
	big := soakCall(c, nfsv3.Lookup, &nfsv3.DirOpArgs{Dir: root, Name: "big"}).File
	own := c.create(root, "own")
	time.Sleep(2500 * time.Millisecond) // until the backend has closed what it kept open
	idle := holdingsOf(t)

	scripts := [][]byte{
		bytes.Repeat(sunrpc.AppendRecord(nil, readCall(t, big, 0, mib)), 100),        // large replies
		bytes.Repeat(sunrpc.AppendRecord(nil, readCall(t, big, mib-4096, mib)), 100), // small ones to large requests
		append(words(last|mib), data[:100<<10]...),                                   // part of a record
		words(last | mib),        // only its mark
		words(last | (last - 1)), // a record of 2 GiB
		{0x80, 0},                // half a mark
		nil,
	}
	datagrams := [][]byte{readCall(t, big, 0, 32<<10), readCall(t, "forged", 0, 1), data[:100], data[:3]}
	socket, err := net.Dial("udp", soakAddress)
	must(t, err)
	defer socket.Close()

	var waits []time.Duration
	timed := func(call func()) {
		began := time.Now()
		call()
		waits = append(waits, time.Since(began))
	}
	var most holdings
	var sent int
	for wave := range soakSize(1, 3) {
		ctx, cancel := context.WithTimeout(t.Context(), soakSize(8*time.Second, 10*time.Second))
		var crowd sync.WaitGroup
		var connected atomic.Int64
		for i := range crowdSize {
			script := scripts[i%len(scripts)]
			if wave == 1 {
				script = scripts[0] // the costliest, from all at once
			}
			crowd.Go(func() { misbehave(ctx, script, &connected) })
		}
		crowd.Go(func() { sent += flood(ctx, socket, datagrams...) })
		newcomer := make(chan time.Duration, 1)
		crowd.Go(func() { time.Sleep(time.Second); newcomer <- firstCall(t) })
		for n := 0; ctx.Err() == nil; n++ {
			block := noise(fmt.Sprint(wave, n), 8<<10)
			timed(func() { soakCall(c, nfsv3.Write, stableWrite(own, 0, block)) })
			timed(func() { c.wantData(own, 0, block) })
			timed(func() { c.wantData(big, 0, data) })
			if n%32 == 0 {
				now := holdingsOf(t)
				most = holdings{max(most.goroutines, now.goroutines), max(most.descriptors, now.descriptors)}
			}
		}
		cancel()
		if crowd.Wait(); connected.Load() != crowdSize {
			t.Errorf("only %d of the crowd connected", connected.Load())
		}
		t.Logf("a new client waited %v", <-newcomer)
	}

	left := time.Now()
	after := holdingsOf(t)
	for ; after.goroutines > idle.goroutines || after.descriptors > idle.descriptors; after = holdingsOf(t) {
		if time.Sleep(100 * time.Millisecond); time.Since(left) > 2*grace {
			t.Errorf("the server holds %+v, and held %+v when idle", after, idle)
			break
		}
	}
	peak := figure(t, readFile(t, fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid)), "VmHWM:") >> 10
	slices.Sort(waits)
	slowest := waits[len(waits)-1]
	t.Logf("%d good calls, median %v, slowest %v; %d datagrams; peak %d MiB", len(waits), waits[len(waits)/2], slowest, sent, peak)
	t.Logf("idle %+v, most seen %+v, %+v after %v", idle, most, after, time.Since(left))
	if peak > memoryBoundMiB {
		t.Errorf("the server took %d MiB, over %d", peak, memoryBoundMiB)
	}
	if slowest > slowestCall {
		t.Errorf("a well-behaved call took %v, over %v", slowest, slowestCall)
	}
}
