//go:build interop

package interop

import (
	"encoding/json"
	"strings"
	"testing"
)

// benchResult is what these tests read of a line of bench --json.
type benchResult struct {
	Protocol   string         `json:"protocol"`
	Calls      map[string]int `json:"calls"`
	WriteBytes int            `json:"write_bytes"`
}

func (r benchResult) allCalls() (total int) {
	for _, count := range r.Calls {
		total += count
	}
	return total
}

// benchResults runs a benchmark, which checks its own output, and returns the results by protocol.
func benchResults(t *testing.T, args ...string) map[string]benchResult {
	results := make(map[string]benchResult)
	for line := range strings.Lines(run(t, spritely, append(args, "--json", "--proto=nfs2,snfs,nqnfs")...)) {
		var result benchResult
		must(t, json.Unmarshal([]byte(line), &result))
		results[result.Protocol] = result
	}
	if len(results) != 3 {
		t.Fatalf("got %v, want 3 results", results)
	}
	return results
}

func TestBenchAndrewSavesCalls(t *testing.T) {
	results := benchResults(t, "bench", "andrew")
	for protocol, percent := range map[string]int{"snfs": 50, "nqnfs": 40} {
		if got, plain := results[protocol], results["nfs2"]; got.allCalls()*100 > plain.allCalls()*percent || got.WriteBytes < 200_000 {
			t.Errorf("%s sent %v, and nfs2 %v", protocol, got, plain)
		}
	}
}

func TestBenchSortSendsNoTemporaryFile(t *testing.T) {
	for protocol, result := range benchResults(t, "bench", "sort", "--size=1408", "--clients=2", "--write-delay=default") {
		if sent := result.WriteBytes > 0; sent != (protocol == "nfs2") {
			t.Errorf("%s sent %v", protocol, result)
		}
		// Each file changes its directory, which must not cost a call about that.
		if protocol != "nfs2" && result.Calls["GETATTR"]+result.Calls["LOOKUP"] >= result.Calls["CREATE"] {
			t.Errorf("%s sent %v", protocol, result.Calls)
		}
	}
}
