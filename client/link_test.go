package client_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/vfs"
)

const slowRate = 256_000 / 8

// slowDown limits the first client's link, both ways.
func (r *rig) slowDown(rate int) {
	faults := &simnet.Faults{Delay: roundTrip / 2, StreamBuffer: 16 << 20, Rate: rate}
	r.network.SetLinkFaults(r.clientHost(1), r.host, faults)
	r.network.SetLinkFaults(r.host, r.clientHost(1), faults)
}

// atLinkSpeed fails the test if work takes much longer than the slow link needs for so many bytes.
func (r *rig) atLinkSpeed(bytes int, work func()) {
	r.Helper()
	start, needed := time.Now(), time.Duration(bytes)*time.Second/slowRate
	if work(); time.Since(start) > needed*5/4 {
		r.Errorf("took %v, where the link needs %v", time.Since(start), needed)
	}
}

func TestSlowLink(t *testing.T) {
	for _, transport := range []string{"tcp", "udp"} {
		t.Run(transport, func(t *testing.T) {
			eachProtocol(t, func(r *rig) {
				r.slowDown(slowRate)
				data := noise(1, 6<<20)
				c := r.mount(client.Options{Transport: transport, CacheBytes: 4 << 20})
				r.atLinkSpeed(len(data), func() {
					r.wantError(c.WriteFile("cached", data, 0o644), nil)
					r.wantError(c.Sync(), nil)
				})
				r.atLinkSpeed(len(data), func() {
					f := must(c.Create("sent"))
					r.wantError(errorOf(f.ReadFrom(bytes.NewReader(data))), nil)
					r.wantError(f.Sync(), nil)
				})
				r.wantStored("cached", data)
				r.wantStored("sent", data)
				r.atLinkSpeed(len(data), func() { r.wantError(errorOf(io.Copy(io.Discard, must(c.Open("sent")))), nil) })
				r.atLinkSpeed(len(data), func() { r.wantRead(c, "cached", data) })
			})
		})
	}
}

func TestRecallPassesBulkData(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.slowDown(slowRate)
		slow, other := r.mount(client.Options{Hard: true}), r.mount(client.Options{Hard: true})
		bulk := noise(1, 1<<20)
		const files = 20 // more than are written back at once
		for i := range files {
			check(slow.WriteFile(fmt.Sprint(i), bulk, 0o644))
		}
		synced := make(chan error)
		go func() { synced <- slow.Sync() }()
		time.Sleep(time.Minute)
		check(slow.WriteFile("small", []byte("delayed"), 0o644))
		start := time.Now()
		if r.wantRead(other, "small", []byte("delayed")); time.Since(start) > 6*time.Second {
			r.Errorf("the recall took %v", time.Since(start))
		}
		// These have waited their turn for longer than a term.
		r.wantRead(other, "10", bulk)
		r.wantRead(other, fmt.Sprint(files-1), bulk)
		r.wantError(<-synced, nil)
	})
}

func TestLinkThatSlowsDown(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c, data := r.mount(client.Options{Hard: true}), noise(1, 12<<20)
		check(c.WriteFile("fast", data, 0o644))
		check(c.Sync())
		r.slowDown(slowRate)
		check(c.WriteFile("slow", data, 0o644))
		r.wantError(c.Sync(), nil)
		r.wantStored("slow", data)
	})
}

// hookedFS tells of each write to it, and drops changes of attributes while it is dead.
type hookedFS struct {
	vfs.FS
	wrote func(bytes int)
	dead  atomic.Bool
}

type hookedFile struct {
	vfs.Node
	fs *hookedFS
}

func (h *hookedFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := h.FS.Open(ctx, id, purpose)
	if err == nil && node.Attr().Type == vfs.Regular {
		node = hookedFile{node, h}
	}
	return node, err
}

func (f hookedFile) WriteAt(p []byte, offset int64) error {
	if f.fs.dead.Load() {
		return nil
	}
	defer f.fs.wrote(len(p))
	return f.Node.WriteAt(p, offset)
}

func (f hookedFile) SetAttr(changes vfs.Changes) error {
	if f.fs.dead.Load() {
		return nil
	}
	return f.Node.SetAttr(changes)
}

func TestOutageInMidWriteBack(t *testing.T) {
	for _, fault := range []string{"partition", "crash"} {
		for _, outage := range []time.Duration{3 * time.Second, 45 * time.Second, time.Hour} {
			for _, after := range []int64{1, 8 << 20} {
				t.Run(fmt.Sprint(fault, "/", outage, "/", after), func(t *testing.T) {
					eachOf(t, coherent, func(r *rig) { r.outlast(fault, outage, after) })
				})
			}
		}
	}
}

// outlast has a fault strike just as the server has stored so many bytes of a write-back.
func (r *rig) outlast(fault string, outage time.Duration, after int64) {
	r.put("file", []byte("old"))
	time.Sleep(24 * time.Hour)
	disk, struck := &hookedFS{FS: r.backend}, make(chan struct{})
	var written atomic.Int64
	disk.wrote = func(bytes int) {
		if now := written.Add(int64(bytes)); now >= after && now-int64(bytes) < after {
			r.network.Partition(r.host, r.clientHost(1))
			disk.dead.Store(fault == "crash")
			close(struck)
		}
	}
	r.backend, r.stateDir = disk, r.TempDir()
	f, data := must(r.mount(client.Options{Hard: true}).OpenFile("file", os.O_WRONLY, 0)), noise(1, 20<<20)
	must(f.Write(data))
	synced := make(chan error)
	go func() { synced <- f.Sync() }()
	if <-struck; fault == "crash" {
		r.restart(outage)
		disk.dead.Store(false)
	} else {
		time.Sleep(outage)
	}
	r.network.Heal(r.host, r.clientHost(1))
	r.wantError(<-synced, nil)
	r.wantStored("file", data)
	if again := written.Load() - int64(len(data)); again > 4<<20 {
		r.Errorf("%d bytes were written twice, which is more than can have been on their way", again)
	}
}

// unextendedConn makes calls to the extension program into calls to one that nobody serves.
type unextendedConn struct{ net.Conn }

func (c unextendedConn) Write(datagram []byte) (int, error) {
	const programAt = 12
	if datagram = bytes.Clone(datagram); binary.BigEndian.Uint32(datagram[programAt:]) == extension.Program.Number {
		datagram[programAt]++
	}
	return c.Conn.Write(datagram)
}

func TestOutageWithoutTheExtension(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c := r.mount(client.Options{Hard: true, Transport: "udp", Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := r.clientHost(1).Dial(ctx, network, address)
			return unextendedConn{conn}, err
		}})
		data := noise(1, 8<<20)
		calls := r.count(func() {
			check(c.WriteFile("file", data, 0o644))
			time.AfterFunc(roundTrip*19/4, func() { r.cutOff(func() {}) })
			r.wantError(c.Sync(), nil)
			time.Sleep(10 * time.Minute)
		})
		if r.wantStored("file", data); calls["STATUS"] > 0 {
			r.Errorf("the extension was used: %v", calls)
		}
	})
}

// TestWriteBackThroughAShortQueue has a link on which a burst of datagrams loses all but the first.
func TestWriteBackThroughAShortQueue(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		const rate = 40 * slowRate
		r.slowDown(rate)
		c, data := r.mount(client.Options{Transport: "udp"}), noise(1, 4<<20)
		start := time.Now()
		r.wantError(c.WriteFile("file", data, 0o644), nil)
		r.wantError(c.Sync(), nil)
		if took, needed := time.Since(start), time.Duration(len(data))*time.Second/rate; took > 4*needed {
			r.Errorf("took %v, where the link needs %v", took, needed)
		}
		r.wantStored("file", data)
	})
}
