//go:build interop

package interop

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/spritely-nfs/spritely/client"
)

const bigSize = 1<<20 + 3

// copyBig writes a file of bigSize through the server at address.
func copyBig(t *testing.T, address, dir, transport string) {
	t.Helper()
	c := dial(t, "nfs://"+net.JoinHostPort(address, "2049")+dir, client.Options{Protocol: client.NFS3, Transport: transport})
	must(t, c.WriteFile("big", noise("big", bigSize), 0o644))
	data, err := dial(t, c.URL().String(), client.Options{Protocol: client.NFS3, Transport: transport}).ReadFile("big")
	must(t, err)
	if !bytes.Equal(data, noise("big", bigSize)) {
		t.Error("the file reads back wrong")
	}
	must(t, c.Close())
}

// wantBigWritten requires that tshark sees each byte of copyBig acknowledged once, in replies that match filter.
func wantBigWritten(t *testing.T, file, filter string) {
	t.Helper()
	counts := tshark(t, file, "nfs.procedure_v3 == 7 && rpc.msgtyp == 1 && "+filter, "nfs.count3")
	if got := sumOf(t, strings.ReplaceAll(counts, ",", "\n"), ""); got != bigSize {
		t.Errorf("%s: %d bytes were written, want %d", filter, got, bigSize)
	}
}

func TestServePcap(t *testing.T) {
	dir, file := tempDirOf(t, ordinaryUser), filepath.Join(tempDirOf(t, ordinaryUser), "own.pcapng")
	s := serveAs(t, ordinaryUser, dir, "--rw", "--allow", labNetwork, "--allow", labNetwork6, "--pcap", file)
	for _, transport := range transports {
		copyBig(t, hostAlias, dir, transport)
		copyBig(t, host6Alias, dir, transport)
	}
	s.await("flushing unasked", func() bool {
		mark := noise("big", bigSize)[bigSize-100 : bigSize-80]
		return bytes.Count(readFile(t, file), mark) >= 8
	})
	s.stop()

	if info, err := os.Stat(file); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	wantWellFormed(t, file, procedures(nfsProgram, 3, 6, 7, 8))
	for _, transport := range transports {
		wantBigWritten(t, file, transport+" && ip.src == "+hostAlias)
		wantBigWritten(t, file, transport+" && ipv6.src == "+host6Alias)
	}
	// Reserved ports are few, so two connections may well draw the same one.
	const suspect = `(tcp.analysis.flags && !tcp.analysis.reused_ports) || _ws.expert.severity >= "Warning" || ip.checksum.status != 1 || ip.addr == 0.0.0.0 || ipv6.addr == ::` +
		` || !(tcp.checksum.status == 1 || udp.checksum.status == 1) || (tcp && tcp.completeness != 31 && tcp.completeness != 23)`
	if found := runTshark(t, file, "-2", "-Y", suspect,
		"-o", "ip.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"); found != "" {
		t.Errorf("tshark objects to:\n%s", found)
	}
}

func TestServePcapOnFullDisk(t *testing.T) {
	dir, file := tempDir(t), filepath.Join(memoryDir(t, "512k"), "own.pcapng")
	s := serve(t, dir, "--rw", "--no-root-squash", "--pcap", file)
	copyBig(t, "127.0.0.1", dir, "tcp")
	s.stop()
	if log := s.stderr.String(); strings.Count(log, "recording stopped") != 1 || !strings.Contains(log, "no space left") {
		t.Errorf("the log is:\n%s", log)
	}
	wantWellFormed(t, file, procedures(mountProgram, 3, 1)) // tshark fails on a file that ends inside a packet
	const largestBlock = 65 << 10
	if size := len(readFile(t, file)); size < 512<<10-largestBlock {
		t.Errorf("only %d bytes are kept, though more packets had room", size)
	}
}

func startCapture(t *testing.T, args ...string) *process {
	t.Helper()
	p := start(t, exec.Command(spritely, append([]string{"capture"}, args...)...))
	p.awaitOutput("capturing on")
	return p
}

func TestCaptureLive(t *testing.T) {
	for _, device := range []string{localTraffic, "any"} {
		t.Run(device, func(t *testing.T) {
			dir, file := tempDir(t), filepath.Join(t.TempDir(), "live.pcapng")
			serveWritable(t, dir)
			p := startCapture(t, "-i", device, "-w", file, "--json")
			copyBig(t, host, dir, "tcp")
			copyBig(t, host6, dir, "udp")
			p.awaitOutput("COMMIT")
			p.stop()

			packets := strings.Count(tshark(t, file, "frame", "frame.number"), "\n")
			wantLines(t, p.stderr.String(), fmt.Sprintf("spritely: %d packets captured, 0 dropped by the kernel", packets))
			wantWellFormed(t, file, procedures(nfsProgram, 3, 6, 7, 8))
			wantBigWritten(t, file, "tcp")
			wantBigWritten(t, file, "udp")
			if tshark(t, file, "frame.len > 30000", "frame.number") == "" || tshark(t, file, "frame.len != frame.cap_len", "frame.number") != "" {
				t.Error("large frames are missing or cut")
			}
			if p.stdout.String() != run(t, spritely, "decode", "--json", file) {
				t.Error("the live output is not that of decoding the file")
			}
		})
	}
}

func TestCaptureCount(t *testing.T) {
	serveWritable(t, tempDir(t))
	p := startCapture(t, "-i", localTraffic, "-c", "3")
	run(t, "showmount", "-e", host)
	if output := p.wait(); strings.Count(output, "\n") != 3 {
		t.Errorf("want 3 lines:\n%s", output)
	}
}

func TestCaptureCountsDrops(t *testing.T) {
	sink, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	defer sink.Close()
	p := startCapture(t, "-i", localTraffic)
	must(t, p.cmd.Process.Signal(syscall.SIGSTOP))
	const sent = 3000 // more than the kernel's buffer holds
	for range sent {
		_, err := sink.WriteTo(make([]byte, 60000), sink.LocalAddr())
		must(t, err)
	}
	must(t, p.cmd.Process.Signal(syscall.SIGCONT))
	p.stop()
	var captured, dropped int
	_, err = fmt.Sscanf(regexp.MustCompile(`\d+ packets captured.*`).FindString(p.stderr.String()), "%d packets captured, %d", &captured, &dropped)
	// The last packets of an earlier test may add a few.
	if total := captured + dropped; err != nil || dropped == 0 || total < sent || total > sent+20 {
		t.Errorf("%d captured and %d dropped of %d (%v)", captured, dropped, sent, err)
	}
}

func TestCaptureExplainsRefusals(t *testing.T) {
	for device, want := range map[string]string{"lo": "needs root or CAP_NET_RAW", "eth9": "choose one of any, lo, "} {
		p := start(t, commandAs(ordinaryUser, spritely, "capture", "-i", device))
		if p.result() == nil || !strings.Contains(p.stderr.String(), want) {
			t.Errorf("%s: got %q, want %q", device, p.stderr.String(), want)
		}
	}
}
