package main

import (
	"bufio"
	"bytes"
	"context"
	"flag"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

var updateDecoded = flag.Bool("update-decoded", false, "rewrite testdata/decode")

func recording(t *testing.T, name string) []byte {
	data, err := os.ReadFile("../../capture/testdata/" + name + ".pcap")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func runDecode(t *testing.T, data []byte, args ...string) (stdout, stderr string, status int) {
	file := filepath.Join(t.TempDir(), "in.pcap")
	if err := os.WriteFile(file, data, 0o600); err != nil {
		t.Fatal(err)
	}
	var out, log strings.Builder
	status = run(t.Context(), system{}, append([]string{"decode", file}, args...), &out, &log)
	return out.String(), log.String(), status
}

func TestDecodeGolden(t *testing.T) {
	localHour := regexp.MustCompile(`(?m)^(\d+) \d\d:\d\d:`)
	for name, args := range map[string]string{
		"v3":         "linux-v3-tcp",
		"v2":         "linux-v2-udp --program nfs2",
		"nqnfs":      "nqnfs-udp --program nqnfs",
		"snfs":       "snfs-tcp --program snfs",
		"errors":     "linux-v3-tcp --errors",
		"json":       "linux-v3-tcp --json --procedure write,rename,readdirplus",
		"dump":       "linux-v2-udp --dump --procedure rename",
		"stats":      "nqnfs-udp --stats",
		"stats-json": "snfs-tcp --stats --json --program snfs",
	} {
		t.Run(name, func(t *testing.T) {
			words := strings.Fields(args)
			got, stderr, status := runDecode(t, recording(t, words[0]), words[1:]...)
			got = localHour.ReplaceAllString(got, "$1 hh:mm:")
			golden := "testdata/decode/" + name + ".txt"
			if *updateDecoded {
				if err := os.WriteFile(golden, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if want, err := os.ReadFile(golden); err != nil || got != string(want) || stderr != "" || status != 0 {
				t.Errorf("status %d, %q, %v; -update-decoded rewrites %s; got:\n%s", status, stderr, err, golden, got)
			}
		})
	}
}

func TestDecodeBadInput(t *testing.T) {
	whole := recording(t, "linux-v3-tcp")
	alien := bytes.Clone(whole)
	alien[20] = 147 // the link type
	for _, c := range []struct {
		data           []byte
		args           string
		status         int
		stdout, stderr string
	}{
		{whole[:len(whole)-5], "", 1, "FSSTAT /srv OK", "cut short"},
		{whole[:len(whole)-5], "--stats", 1, "nfs3 FSSTAT", "cut short"},
		{[]byte("this is only some text, and no capture"), "", 1, "", "not a pcap"},
		{nil, "", 1, "", "not a pcap"},
		{alien, "", 1, "", "link type"},
		{whole, "--host 10.9.9.9", 0, "", "no RPC message"},
		{whole, "--host nas", 2, "", "write an address"},
		{whole, "--procedure raed", 2, "", "no procedure"},
		{whole, "--slow -1s", 2, "", "negative"},
		{whole, "--dump --json", 2, "", "dump"},
	} {
		stdout, stderr, status := runDecode(t, c.data, strings.Fields(c.args)...)
		if status != c.status || !strings.Contains(stdout, c.stdout) || !strings.Contains(stderr, c.stderr) {
			t.Errorf("%q: status %d and %q, want %d and %q, with %q in the output", c.args, status, stderr, c.status, c.stderr, c.stdout)
		}
	}
}

// decodePipe decodes an input that stays open after its data.
func decodePipe(ctx context.Context, t *testing.T, out io.Writer) <-chan error {
	idle, end := io.Pipe()
	t.Cleanup(func() { end.Close() })
	command := decodeCommand()
	command.SetArgs([]string{"-"})
	command.SetIn(io.MultiReader(bytes.NewReader(recording(t, "linux-v3-tcp")), idle))
	command.SetOut(out)
	command.SetErr(io.Discard)
	command.SilenceUsage = true
	done := make(chan error, 1)
	go func() { done <- command.ExecuteContext(ctx) }()
	return done
}

func TestDecodeFlushesWhenInputPauses(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	output, out := io.Pipe()
	defer time.AfterFunc(time.Minute, func() { out.Close() }).Stop()
	done := decodePipe(ctx, t, out)
	for lines := bufio.NewScanner(output); !strings.Contains(lines.Text(), "FSSTAT /srv OK"); {
		if !lines.Scan() {
			t.Fatal("the output was held back")
		}
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()
	defer out.Close()
	interrupt()
	if err := <-done; err == nil || err.Error() != "interrupted" {
		t.Errorf("got %v after an interrupt", err)
	}
}

func TestDecodeEndsWhenOutputFails(t *testing.T) {
	for cause, quiet := range map[error]bool{syscall.EPIPE: true, syscall.ENOSPC: false} {
		output, out := io.Pipe()
		output.CloseWithError(cause)
		if err := <-decodePipe(t.Context(), t, out); (err == nil) != quiet {
			t.Errorf("%v: got %v", cause, err)
		}
	}
}
