package main

import (
	"io"
	"strings"
	"testing"
)

func TestBenchRefusesBadFlagsBeforeItRuns(t *testing.T) {
	for args, want := range map[string]string{
		"andrew --clients 1,11":  "from 1 to 10",
		"andrew --rtt 201ms":     "from 0 to 200ms",
		"andrew --proto nfs2,v4": `unknown protocol "v4"`,
		"andrew --tmp both":      "local or remote",
		"andrew --proto=":        "nothing to run",
		"sort --repeats 0":       "--repeats",
		"sort --size 0":          "--size",
		"sort --write-delay 5s":  "default or endless",
		"andy":                   "unknown command",
	} {
		var stderr strings.Builder
		status := run(t.Context(), system{}, strings.Fields("bench "+args), io.Discard, &stderr)
		if status != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: got status %d and %q, want 2 and %q", args, status, &stderr, want)
		}
	}
}
