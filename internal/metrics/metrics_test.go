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

	page := httptest.NewRecorder()
	m.Handler().ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	got := page.Body.String()
	for _, want := range []string{
		`calls_total{procedure="LOOKUP",program="nfs",transport="udp",version="2"} 3`,
		`errors_total{procedure="LOOKUP",program="nfs",status="NOENT",version="2"} 1`,
		`duplicates_total{procedure="LOOKUP",program="nfs",version="2"} 1`,
		`received_bytes_total{procedure="LOOKUP",program="nfs",version="2"} 300`,
		`sent_bytes_total{procedure="LOOKUP",program="nfs",version="2"} 84`,
		`duration_seconds_bucket{procedure="LOOKUP",program="nfs",version="2",le="0.001"} 0`,
		`duration_seconds_bucket{procedure="LOOKUP",program="nfs",version="2",le="0.0025"} 2`,
		`errors_total{procedure="unknown",program="unknown",status="PROG_UNAVAIL",version="unknown"} 1000`,
	} {
		if !strings.Contains(got, "\nspritely_rpc_"+want+"\n") {
			t.Errorf("missing %s", want)
		}
	}
	if n := strings.Count(got, "\nspritely_rpc_errors_total"); n != 2 {
		t.Errorf("%d error series, want 2", n)
	}
}
