// Decode measures spritely decode beside tshark and tcpdump, on Linux. Run it from
// the top of the repository, with make bench-decode.
package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const (
	packets = 300_000
	runs    = 3
)

// cost is what a command took.
type cost struct {
	wall, cpu time.Duration
	peakKiB   int
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	dir, err := os.MkdirTemp("", "bench-decode")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	small, large := filepath.Join(dir, "small.pcap"), filepath.Join(dir, "large.pcap")
	if err := cmp.Or(writeCapture(small, packets), writeCapture(large, 10*packets), describe(small)); err != nil {
		return err
	}
	commands := []string{"tshark -n -r", "tcpdump -n -r", "./spritely decode", "./spritely decode --stats", "./spritely decode --json"}
	best := make([]cost, len(commands))
	for round := range runs { // in turns, so that other load falls on all alike
		for i, command := range commands {
			c, err := measure(command, small)
			if err != nil {
				return err
			}
			if round > 0 {
				c = cost{min(c.wall, best[i].wall), min(c.cpu, best[i].cpu), max(c.peakKiB, best[i].peakKiB)}
			}
			best[i] = c
		}
	}
	fmt.Println("| Command | Packets/s | Speed against tshark | The same by CPU time | Peak MiB | At ten times the size |\n|---|--:|--:|--:|--:|--:|")
	for i, command := range commands {
		c, atTenTimes := best[i], ""
		if strings.HasPrefix(command, "./") {
			tenfold, err := measure(command, large)
			if err != nil {
				return err
			}
			atTenTimes = fmt.Sprintf("%.1f", float64(tenfold.peakKiB)/1024)
		}
		fmt.Printf("| `%s` | %.0f | %.1f | %.1f | %.1f | %s |\n", strings.TrimPrefix(command, "./"), packets/c.wall.Seconds(),
			best[0].wall.Seconds()/c.wall.Seconds(), best[0].cpu.Seconds()/c.cpu.Seconds(), float64(c.peakKiB)/1024, atTenTimes)
	}
	return nil
}

// describe says what a capture holds, and fails if the decoder would have an easy time.
func describe(file string) error {
	output, err := exec.Command("./spritely", "decode", "--stats", "--json", file).Output()
	if err != nil {
		return err
	}
	var total struct{ Packets, Calls, Replies, Retransmissions, Bytes int }
	if err := json.Unmarshal(output, &total); err != nil {
		return err
	}
	if total.Packets != packets || total.Replies < packets/4 || total.Retransmissions > 0 {
		return fmt.Errorf("the capture was not decoded in full: %+v", total)
	}
	fmt.Printf("%+v\n\n", total)
	return nil
}

// measure samples VmHWM, because the peak that wait reports includes the parent's.
func measure(commandLine, file string) (cost, error) {
	words := append(strings.Fields(commandLine), file)
	command := exec.Command(words[0], words[1:]...) // output goes to /dev/null
	start := time.Now()
	if err := command.Start(); err != nil {
		return cost{}, err
	}
	done := make(chan error)
	go func() { done <- command.Wait() }()
	var c cost
	for tick := time.Tick(2 * time.Millisecond); ; {
		select {
		case <-tick:
			c.peakKiB = max(c.peakKiB, peakKiB(command.Process.Pid))
		case err := <-done:
			if err != nil {
				return c, fmt.Errorf("%s: %w", commandLine, err)
			}
			c.wall, c.cpu = time.Since(start), command.ProcessState.UserTime()+command.ProcessState.SystemTime()
			return c, nil
		}
	}
}

// peakKiB returns 0 once the process has ended.
func peakKiB(pid int) (peak int) {
	status, err := os.Open(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0
	}
	defer status.Close()
	for lines := bufio.NewScanner(status); lines.Scan(); {
		if value, ok := strings.CutPrefix(lines.Text(), "VmHWM:"); ok {
			_, _ = fmt.Sscan(value, &peak)
		}
	}
	return peak
}
