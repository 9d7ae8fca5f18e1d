package load

import (
	"bytes"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func prepare(t *testing.T, fs vfs.FS, o Options) *Target {
	t.Helper()
	s := must(server.New(server.Config{Exports: []server.Export{{FS: fs, Rules: []server.Rule{{ReadWrite: true}}}}}))
	t.Cleanup(func() { s.Close() })
	var address net.Addr
	if o.Transport == "udp" {
		conn := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		address = conn.LocalAddr()
		go s.ServeUDP(conn)
	} else {
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		address = listener.Addr()
		go s.ServeTCP(listener)
	}
	target, err := Prepare(t.Context(), "nfs://"+address.String()+"/", o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := target.Close(); err != nil {
			t.Error(err)
		}
	})
	return target
}

func TestEveryLoad(t *testing.T) {
	for _, op := range []Op{Null, GetAttr, Lookup, Read, Write, Create, ReadDirPlus} {
		for _, way := range []string{"nfs3 tcp", "nfs3 udp", "nfs2 tcp", "nfs2 udp"} {
			o := Options{Op: op, Protocol: way[:4], Transport: way[5:], Size: 1001, Files: 1001, Connections: 2, Outstanding: 2}
			if op == ReadDirPlus && o.Protocol == "nfs2" {
				continue
			}
			if way != "nfs3 tcp" {
				o.Files = 3
			}
			t.Run(string(op)+" "+way, func(t *testing.T) {
				if r, err := prepare(t, memfs.New(memfs.Options{}), o).Run(t.Context(), 5*time.Millisecond); err != nil || r.Calls < 4 || r.P50 <= 0 {
					t.Errorf("got %v, %v", r, err)
				}
			})
		}
	}
}

func TestExistingTreeAndDamagedFile(t *testing.T) {
	dir, o := t.TempDir(), Options{Op: Read, Protocol: "nfs3", Transport: "tcp", Size: 100, Files: 1, Connections: 1, Outstanding: 1, Dir: "tree"}
	must(0, os.Chmod(dir, 0o755))
	must(0, MakeTree(t.Context(), dir+"/tree", o))
	target := prepare(t, must(osfs.New(dir, osfs.Options{})), o)
	must(target.Run(t.Context(), 0))
	must(0, os.WriteFile(dir+"/tree/d0/f0", content(1, 100), 0o644))
	if _, err := target.Run(t.Context(), 0); err == nil || !strings.Contains(err.Error(), "the data is not that of f0") {
		t.Errorf("got %v", err)
	}
}

// oneCall returns a stream that awaits the reply to xid 1024, about fileid 7.
func oneCall(op Op, protocol string) *stream {
	o := Options{Op: op, Protocol: protocol, Size: 8, Files: 1, Outstanding: 1}
	s := newStream(&Target{Options: o, files: []file{{id: 7}}}, 0, time.Hour)
	s.slots[0].xid, s.slots[0].busy, s.start = 1024, true, time.Now()
	return s
}

func readReply() []byte {
	attr := words(nil, 1, 0o644, 1, 0, 0, 0, 8, 0, 8, 0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0)
	return opaque(words(append(words(nil, 1024, 1, 0, 0, 0, 0, 0, 1), attr...), 8, 1), content(0, 8))
}

func TestWrongRepliesAreCaught(t *testing.T) {
	good := readReply()
	must(0, oneCall(Read, "nfs3").receive(good))
	for want, word := range map[string]int{
		"xid": 0, "message type": 1, "reply status": 2, "accept status": 5, "NFS status": 6, "file type": 8,
		"fileid": 22, "count": 29, "cut short": 31, "data is not": 33,
	} {
		bad := bytes.Clone(good)
		bad[4*word+3] ^= 1
		if err := oneCall(Read, "nfs3").receive(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("a fault in word %d gives %v, want %q", word, err, want)
		}
	}
	for n := range good {
		if oneCall(Read, "nfs3").receive(good[:n]) == nil {
			t.Errorf("the first %d bytes pass", n)
		}
	}
	for want, c := range map[string]struct {
		op     Op
		result []uint32
	}{
		"stability":         {Write, []uint32{0, 0, 8, 0, 0, 0}},
		"number of entries": {ReadDirPlus, []uint32{0, 0, 0, 0, 1}},
		"neither advances":  {ReadDirPlus, []uint32{0, 0, 0, 0, 0}},
	} {
		if err := oneCall(c.op, "nfs3").receive(words(good[:28:28], c.result...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCallAndReplyDoNotAllocate(t *testing.T) {
	s, reply, call := oneCall(Read, "nfs3"), readReply(), []byte(nil)
	if n := testing.AllocsPerRun(100, func() {
		s.ready, s.slots[0].xid = s.ready[:0], 1024
		call = s.appendCall(call[:0], &s.slots[0])
		must(0, s.receive(reply))
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestLostDatagramIsResent(t *testing.T) {
	peer := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer peer.Close()
	go func() {
		call := make([]byte, overhead)
		_, _, _ = peer.ReadFrom(call)
		if _, from, err := peer.ReadFrom(call); err == nil {
			_, _ = peer.WriteTo(words(call[:4], 1, 0, 0, 0, 0), from)
		}
	}()
	o := Options{Op: Null, Transport: "udp", Connections: 1, Outstanding: 1}
	target := Target{Options: o, files: make([]file, 1), address: peer.LocalAddr().String()}
	if r := must(target.Run(t.Context(), 0)); r.Calls != 1 || r.Resends < 1 {
		t.Errorf("got %v", r)
	}
}

func TestDatagramsAreReadWithoutAllocating(t *testing.T) {
	peer := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer peer.Close()
	conn := must(net.Dial("udp", peer.LocalAddr().String()))
	defer conn.Close()
	must(0, conn.SetDeadline(time.Now().Add(replyTimeout)))
	l, to, data := newUDP(oneCall(Null, "nfs3"), conn), conn.LocalAddr().(*net.UDPAddr).AddrPort(), []byte("data")
	// The race detector empties pools at random, which costs about one on average.
	if n := testing.AllocsPerRun(1000, func() {
		must(peer.WriteToUDPAddrPort(data, to))
		must(l.conn.ReadBatch(l.in, 0))
	}); n >= 2 && runtime.GOOS == "linux" {
		t.Errorf("%v allocations", n)
	}
}

func TestQuantiles(t *testing.T) {
	var h histogram
	for i := range 1000 {
		h.add(time.Duration(i+1) * time.Microsecond)
	}
	for _, fraction := range []float64{0.001, 0.5, 0.99, 1} {
		if got := float64(h.quantile(fraction)) / 1e6; got > fraction || got < 0.99*fraction {
			t.Errorf("quantile %v is %v ms", fraction, got)
		}
	}
}

func FuzzReply(f *testing.F) {
	f.Add(readReply())
	f.Fuzz(func(t *testing.T, reply []byte) {
		for op := range procedures {
			for _, protocol := range []string{"nfs2", "nfs3"} {
				if oneCall(op, protocol).receive(reply) == nil && op == Read && !bytes.HasSuffix(reply, content(0, 8)) {
					t.Error("a READ passed without its data")
				}
			}
		}
	})
}
