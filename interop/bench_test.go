//go:build interop

package interop

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/internal/bench"
)

// benchResults runs a benchmark, which checks its own output, and returns the results by protocol.
func benchResults(t *testing.T, args ...string) map[string]bench.Result {
	results := make(map[string]bench.Result)
	for line := range strings.Lines(run(t, spritely, append(args, "--json", "--proto=nfs2,snfs,nqnfs")...)) {
		var result bench.Result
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
		if got, plain := results[protocol], results["nfs2"]; got.Count()*100 > plain.Count()*percent || got.WriteBytes < 200_000 {
			t.Errorf("%s sent %v, and nfs2 %v", protocol, got.Traffic, plain.Traffic)
		}
	}
}

func TestBenchSortSendsNoTemporaryFile(t *testing.T) {
	for protocol, result := range benchResults(t, "bench", "sort", "--size=1408", "--clients=2", "--write-delay=default") {
		if sent := result.WriteBytes > 0; sent != (protocol == "nfs2") {
			t.Errorf("%s sent %v", protocol, result.Traffic)
		}
		// Each file changes its directory, which must not cost a call about that.
		if protocol != "nfs2" && result.Count("GETATTR", "LOOKUP") >= result.Count("CREATE") {
			t.Errorf("%s sent %v", protocol, result.Calls)
		}
	}
}
