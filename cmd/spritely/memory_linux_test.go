package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/server"
)

// BenchmarkCopyMemory copies 1 GiB with the real binary, and reports its peak resident memory.
func BenchmarkCopyMemory(b *testing.B) {
	const size, cacheMiB = 1 << 30, 64
	must := func(err error) {
		b.Helper()
		if err != nil {
			b.Fatal(err)
		}
	}
	dir := b.TempDir()
	binary, original, exported := filepath.Join(dir, "spritely"), filepath.Join(dir, "original"), filepath.Join(dir, "export")
	must(exec.Command("go", "build", "-o", binary, ".").Run())
	f, err := os.Create(original)
	must(err)
	must(syscall.Fallocate(int(f.Fd()), 0, 0, size)) // not sparse, so every byte is sent
	must(f.Close())
	tree, err := openDir(b.Cleanup, exported)
	must(err)
	must(os.Link(original, filepath.Join(exported, "original")))
	url, err := startServer(b.Cleanup, nil, server.Export{Path: "/export", FS: tree, Rules: writable})
	must(err)
	url += "/export"

	for _, protocol := range client.Protocols() {
		for _, way := range []struct{ name, from, to string }{
			{"upload", original, url + "/copy"},
			{"stdin", "-", url + "/copy"},
			{"download", url + "/original", filepath.Join(exported, "copy")},
		} {
			b.Run(string(protocol)+"/"+way.name, func(b *testing.B) {
				b.SetBytes(size)
				var peakKiB int64
				for b.Loop() {
					stdin, err := os.Open(original)
					if err != nil {
						b.Fatal(err)
					}
					command := exec.Command(binary, "cp", "--proto", string(protocol), way.from, way.to)
					command.Stdin = stdin
					peakKiB = max(peakKiB, peakOf(b, command))
					stdin.Close()
					if err := os.Remove(filepath.Join(exported, "copy")); err != nil {
						b.Fatal(err)
					}
				}
				peak := float64(peakKiB) / 1024
				b.ReportMetric(peak, "peak-MiB")
				if peak > cacheMiB+30 {
					b.Errorf("the peak of %.0f MiB is more than 30 MiB above the cache's %d", peak, cacheMiB)
				}
			})
		}
	}
}

// peakOf runs a command and returns its peak resident size in KiB. It watches the kernel's
// high-water mark, because ru_maxrss also counts the parent, which here is the server.
func peakOf(b *testing.B, command *exec.Cmd) (peak int64) {
	command.Stderr = os.Stderr
	if err := command.Start(); err != nil {
		b.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- command.Wait() }()
	for tick := time.Tick(2 * time.Millisecond); ; {
		select {
		case <-tick:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", command.Process.Pid)) // it may have just ended
			if _, mark, found := strings.Cut(string(status), "VmHWM:"); found {
				if _, err := fmt.Sscan(mark, &peak); err != nil {
					b.Fatal(err)
				}
			}
		case err := <-done:
			if err != nil || peak == 0 {
				b.Fatalf("%v: error %v, peak %d", command, err, peak)
			}
			return peak
		}
	}
}
