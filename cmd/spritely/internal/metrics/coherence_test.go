package metrics

import (
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestCoherence(t *testing.T) {
	m := New()
	var stats server.CoherenceStats
	m.AddCoherence(func() server.CoherenceStats { return stats })
	wantLines(t, scrape(t, m), "spritely_coherence_", "holds 0", "recovering 0")

	stats = server.CoherenceStats{
		Holds: 1, Recovering: true, Leases: 2, Opens: 3, Uncached: 4,
		Recalls: 5, HostChanges: 6, Waits: 7, WaitTime: 8500 * time.Millisecond,
	}
	wantLines(t, scrape(t, m), "spritely_coherence_",
		"holds 1", "recovering 1",
		`grants_total{kind="lease"} 2`, `grants_total{kind="open"} 3`, `grants_total{kind="uncached"} 4`,
		"recalls_total 5", "host_changes_total 6", "waits_total 7", "wait_seconds_total 8.5",
	)
}

func TestLabelsOfLeaseProtocols(t *testing.T) {
	m := New()
	m.Observe(sunrpc.Event{Procedure: nqnfs.GetLease.Procedure, Result: &nqnfs.GetLeaseResult{Status: nqnfs.ErrTryLater}})
	m.Observe(sunrpc.Event{Procedure: snfs.Open.Procedure, Result: &snfs.OpenResult{Status: snfs.ErrTryLater}})
	m.Observe(sunrpc.Event{Procedure: snfs.WriteBack.Procedure, Result: &nfsv2.AttrResult{Status: snfs.ErrExpired}})
	wantLines(t, scrape(t, m), "spritely_rpc_errors_total",
		`{procedure="GETLEASE",program="nqnfs",status="TRYLATER",version="1"} 1`,
		`{procedure="OPEN",program="snfs",status="TRYLATER",version="2"} 1`,
		`{procedure="WRITEBACK",program="snfs",status="EXPIRED",version="2"} 1`,
	)
}

func TestLabelsOfExtension(t *testing.T) {
	m := New()
	for procedure, result := range map[*sunrpc.Procedure]xdr.Value{
		extension.Status.Procedure:    &extension.StatusResult{Status: nfsv2.ErrStale},
		extension.Open.Procedure:      &snfs.OpenResult{Status: snfs.ErrTryLater},
		extension.WriteBack.Procedure: &extension.WriteBackResult{Status: snfs.ErrExpired},
		extension.Access.Procedure:    &extension.AccessResult{Status: nfsv2.ErrAccess},
		extension.Explain.Procedure:   &nfsv2.StatusResult{Status: nfsv2.ErrXDev},
	} {
		m.Observe(sunrpc.Event{Procedure: procedure, Result: result})
	}
	wantLines(t, scrape(t, m), "spritely_rpc_errors_total",
		`{procedure="STATUS",program="spritely",status="STALE",version="1"} 1`,
		`{procedure="OPEN",program="spritely",status="TRYLATER",version="1"} 1`,
		`{procedure="WRITEBACK",program="spritely",status="EXPIRED",version="1"} 1`,
		`{procedure="ACCESS",program="spritely",status="ACCES",version="1"} 1`,
		`{procedure="EXPLAIN",program="spritely",status="XDEV",version="1"} 1`,
	)
}

func TestUnansweredByDesignIsNoFailure(t *testing.T) {
	m := New()
	m.Observe(sunrpc.Event{Procedure: nqnfs.Vacated.Procedure, Result: nqnfs.Vacated.NewResult()})
	if strings.Contains(scrape(t, m), "spritely_rpc_errors_total") {
		t.Error("VACATED counted as an error")
	}
}
