package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func scrape(t *testing.T, m *Metrics) string {
	page := httptest.NewRecorder()
	m.Handler().ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	return page.Body.String()
}

func wantLines(t *testing.T, page, prefix string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(page, "\n"+prefix+line+"\n") {
			t.Errorf("missing %s%s", prefix, line)
		}
	}
}

func TestObserve(t *testing.T) {
	m := New()
	lookup := sunrpc.Event{
		Procedure: nfsv2.Lookup.Procedure, Transport: sunrpc.UDP,
		Duration: 2 * time.Millisecond, CallBytes: 100, ReplyBytes: 28, Result: &nfsv2.DirOpResult{},
	}
	m.Observe(lookup)
	lookup.Result = &nfsv2.DirOpResult{Status: nfsv2.ErrNoEnt}
	m.Observe(lookup)
	lookup.Outcome, lookup.Result = sunrpc.Replayed, nil
	m.Observe(lookup)
	for n := range uint32(1000) {
		m.Observe(sunrpc.Event{
			Program: n, Version: n, Number: n,
			Outcome: sunrpc.Refused, Err: &sunrpc.AcceptError{Status: sunrpc.ProgramUnavailable},
		})
	}

	got := scrape(t, m)
	wantLines(t, got, "spritely_rpc_",
		`calls_total{procedure="LOOKUP",program="nfs",transport="udp",version="2"} 3`,
		`errors_total{procedure="LOOKUP",program="nfs",status="NOENT",version="2"} 1`,
		`duplicates_total{procedure="LOOKUP",program="nfs",version="2"} 1`,
		`received_bytes_total{procedure="LOOKUP",program="nfs",version="2"} 300`,
		`sent_bytes_total{procedure="LOOKUP",program="nfs",version="2"} 84`,
		`duration_seconds_bucket{procedure="LOOKUP",program="nfs",version="2",le="0.001"} 0`,
		`duration_seconds_bucket{procedure="LOOKUP",program="nfs",version="2",le="0.0025"} 2`,
		`errors_total{procedure="unknown",program="unknown",status="PROG_UNAVAIL",version="unknown"} 1000`,
	)
	if n := strings.Count(got, "\nspritely_rpc_errors_total"); n != 2 {
		t.Errorf("%d error series, want 2", n)
	}
}
