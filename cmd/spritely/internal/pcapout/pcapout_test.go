package pcapout

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/spritely-nfs/spritely/sunrpc"
)

var (
	client4, server4 = netip.MustParseAddrPort("[::ffff:192.0.2.2]:700"), netip.MustParseAddrPort("192.0.2.1:2049")
	client6, server6 = netip.MustParseAddrPort("[fe80::2%eth0]:700"), netip.MustParseAddrPort("[2001:db8::1]:2049")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// parse returns the packets of a capture, whose checksums must be right.
func parse(t *testing.T, file []byte) (packets []gopacket.Packet) {
	t.Helper()
	reader, err := pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions)
	must(t, err)
	for {
		data, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return packets
		}
		must(t, err)
		packet := gopacket.NewPacket(data, layers.LinkTypeRaw, gopacket.Default)
		must(t, packet.TransportLayer().(transportHeader).SetNetworkLayerForChecksum(packet.NetworkLayer()))
		if err, wrong := packet.VerifyChecksums(); err != nil || len(wrong) > 0 {
			t.Fatalf("checksums: %v, %v", wrong, err)
		}
		packets = append(packets, packet)
	}
}

func TestStreamsAreWholeAndInSequence(t *testing.T) {
	for client, server := range map[netip.AddrPort]netip.AddrPort{client4: server4, client6: server6} {
		var file bytes.Buffer
		w, err := NewWriter(&file)
		must(t, err)
		call, now := bytes.Repeat([]byte("0123456"), 50000), time.Unix(1e9, 0)
		must(t, w.Write(Message{sunrpc.TCP, client, server, now, call}))
		must(t, w.Disconnect(client, server, now))
		must(t, w.Write(Message{sunrpc.TCP, server, client, now, []byte("reply")}))
		must(t, w.Disconnect(server, client, now))
		must(t, w.Flush())

		next, acked, sent := map[layers.TCPPort]uint32{}, map[layers.TCPPort]uint32{}, map[layers.TCPPort]string{}
		controls := 0
		for i, packet := range parse(t, file.Bytes()) {
			tcp := packet.TransportLayer().(*layers.TCP)
			if tcp.SYN != (i < 2) || !tcp.SYN && tcp.Seq != next[tcp.SrcPort] || tcp.ACK && tcp.Ack != next[tcp.DstPort] {
				t.Fatalf("packet %d is out of sequence: %v", i, packet)
			}
			next[tcp.SrcPort], acked[tcp.DstPort] = tcp.Seq+uint32(len(tcp.Payload)), tcp.Ack
			if tcp.SYN || tcp.FIN {
				next[tcp.SrcPort]++
				controls++
			} else if next[tcp.SrcPort]-acked[tcp.SrcPort] >= window {
				t.Fatalf("packet %d fills the window", i)
			}
			sent[tcp.SrcPort] += string(tcp.Payload)
		}
		if sent[700] != string(call) || sent[2049] != "reply" || controls != 4 || len(w.streams) != 0 {
			t.Errorf("%d and %d bytes, %d SYNs and FINs, %d streams left", len(sent[700]), len(sent[2049]), controls, len(w.streams))
		}
	}
}

func TestDatagramLimits(t *testing.T) {
	for _, c := range []struct {
		src, dst netip.AddrPort
		size     int
		fits     bool
	}{
		{client4, server4, 65507, true}, {client4, server4, 65508, false},
		{client6, server6, 65527, true}, {client6, server6, 65528, false},
		{client4, server6, 1, false}, {size: 1},
	} {
		var file bytes.Buffer
		w, err := NewWriter(&file)
		must(t, err)
		err = w.Write(Message{sunrpc.UDP, c.src, c.dst, time.Unix(1e9, 0), make([]byte, c.size)})
		must(t, w.Flush())
		if packets := parse(t, file.Bytes()); (err == nil) != c.fits || c.fits && len(packets[0].TransportLayer().LayerPayload()) != c.size {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

// shortWriter takes 3 bytes at a time.
type shortWriter struct{ net.Conn }

func (shortWriter) Write(data []byte) (int, error) { return min(len(data), 3), os.ErrDeadlineExceeded }

func TestRecorderFlushesAndSurvivesItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "capture")
		must(t, os.WriteFile(path, bytes.Repeat([]byte("old"), 9999), 0o644))
		var log strings.Builder
		r, err := NewRecorder(path, slog.New(slog.NewTextHandler(&log, nil)))
		must(t, err)
		conn := &connection{Conn: shortWriter{}, recorder: r, local: server4, remote: client4}
		send := func(data string) {
			for data != "" {
				n, _ := conn.Write([]byte(data))
				data = data[n:]
			}
			time.Sleep(flushDelay)
			synctest.Wait()
		}
		send("each byte once")
		must(t, r.file.file.Close())
		send("lost")
		send("lost too")
		r.Close()

		file, err := os.ReadFile(path)
		must(t, err)
		var got string
		for _, packet := range parse(t, file) {
			got += string(packet.TransportLayer().LayerPayload())
		}
		info, err := os.Stat(path)
		must(t, err)
		if got != "each byte once" || info.Mode() != 0o600 || strings.Count(log.String(), "\n") != 1 {
			t.Errorf("recorded %q with mode %v, and logged:\n%s", got, info.Mode(), &log)
		}
	})
}
