package traffic

import (
	"time"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
)

// Procedures that have no table share one row past maxProcedures, and a row
// names at most maxStatuses kinds of error.
const (
	maxProcedures = 256
	maxStatuses   = 64
)

// tally counts messages. Calls and Replies include their repeats, and Errors does not.
type tally struct {
	Calls           int64 `json:"calls"`
	Replies         int64 `json:"replies"`
	Errors          int64 `json:"errors"`
	Retransmissions int64 `json:"retransmissions"`
	Unanswered      int64 `json:"unanswered"`
	Recalls         int64 `json:"recalls"`
	Bytes           int64 `json:"bytes"`
}

func (t *tally) add(m *capture.Message) {
	switch m.Kind {
	case capture.Unanswered:
		t.Unanswered++
		return
	case capture.Call:
		t.Calls++
		if isRepeat(m) {
			t.Retransmissions++
		} else if isRecall(m) {
			t.Recalls++
		}
	case capture.Reply:
		t.Replies++
		if m.Err != nil && !isRepeat(m) {
			t.Errors++
		}
	}
	t.Bytes += int64(m.Size)
}

func isRepeat(m *capture.Message) bool {
	return m.Marks&(capture.Retransmission|capture.RepeatedReply) != 0
}

func isRecall(m *capture.Message) bool {
	return m.Procedure == nqnfs.Evicted.Procedure || m.Procedure == snfs.Callback.Procedure
}

// leases counts the rights to cache of one protocol.
type leases struct {
	Granted    int64 `json:"granted"`
	Uncachable int64 `json:"uncachable"`
	Recalled   int64 `json:"recalled"`
	GivenBack  int64 `json:"given_back"`
}

func (l *leases) grant(cachable bool) {
	if cachable {
		l.Granted++
	} else {
		l.Uncachable++
	}
}

type procedureKey struct{ program, version, number uint32 }

type procedureStats struct {
	tally
	protocol, name string
	statuses       map[string]int64
	latency        histogram
}

type stats struct {
	total          tally
	first, last    time.Time
	marks          [8]int64 // by bit
	procedures     map[procedureKey]*procedureStats
	others         *procedureStats
	files, clients ranking
	nqnfs, snfs    leases
}

func newStats() *stats {
	return &stats{
		procedures: make(map[procedureKey]*procedureStats),
		others:     &procedureStats{protocol: "other", name: "other"},
	}
}

func (s *stats) add(m *capture.Message) {
	if s.first.IsZero() || m.Time.Before(s.first) {
		s.first = m.Time
	}
	if m.Time.After(s.last) {
		s.last = m.Time
	}
	s.total.add(m)
	if m.Marks != 0 && m.Kind != capture.Unanswered {
		for bit := range s.marks {
			s.marks[bit] += int64(m.Marks >> bit & 1)
		}
	}
	client, server := m.Src.Addr(), m.Dst.Addr()
	if (m.Kind == capture.Reply) != isRecall(m) {
		client, server = server, client
	}
	s.clients.of(subject{host: client}).add(m)
	if m.Path != "" {
		s.files.of(subject{server, m.Path}).add(m)
	}
	if m.Marks&capture.NoCall == 0 {
		s.procedure(m).add(m)
	}
	if m.Procedure != nil && m.Err == nil && !isRepeat(m) {
		switch p := m.Procedure; {
		case p.Program == nqnfs.Program, p == extension.WriteBack.Procedure:
			s.nqnfs.add(m)
		case p.Program == snfs.Program, p == extension.Open.Procedure:
			s.snfs.add(m)
		}
	}
}

func (s *stats) procedure(m *capture.Message) *procedureStats {
	key := procedureKey{m.Program, m.Version, m.Number}
	row := s.procedures[key]
	if row == nil {
		if m.Procedure == nil && len(s.procedures) >= maxProcedures {
			return s.others
		}
		row = &procedureStats{protocol: string(appendProgram(nil, m)), name: procedureName(m)}
		s.procedures[key] = row
	}
	return row
}

func (p *procedureStats) add(m *capture.Message) {
	p.tally.add(m)
	if m.Kind != capture.Reply || isRepeat(m) {
		return
	}
	p.latency.add(m.Latency)
	if m.Err != nil {
		if p.statuses == nil {
			p.statuses = make(map[string]int64)
		}
		status := statusName(m)
		if len(p.statuses) >= maxStatuses && p.statuses[status] == 0 {
			status = "other"
		}
		p.statuses[status]++
	}
}

func (l *leases) add(m *capture.Message) {
	if m.Kind == capture.Call {
		switch m.Procedure {
		case nqnfs.Evicted.Procedure, snfs.Callback.Procedure:
			l.Recalled++
		case nqnfs.Vacated.Procedure, snfs.Close.Procedure:
			l.GivenBack++
		}
		return
	}
	// What a cut reply lacks reads as uncachable, so only a grant counts there.
	count := func(present, cachable bool) {
		if present && (cachable || !isPartial(m)) {
			l.grant(cachable)
		}
	}
	lease := leaseOf(m.Body)
	count(lease.Type != nqnfs.LeaseNone, lease.Cachable)
	switch r := m.Body.(type) {
	case *snfs.OpenResult:
		count(true, r.CacheEnabled)
	case *extension.WriteBackResult:
		count(r.Duration != 0, true) // only a lease is extended, never an open
	case *nqnfs.GetLeaseResult:
		count(r.Duration != 0, r.Cachable)
	case *nqnfs.LookupResult:
		count(r.FileLease.Type != nqnfs.LeaseNone, r.FileLease.Cachable)
	case *nqnfs.ReadDirLookResult:
		for i := range r.Entries {
			count(r.Entries[i].Duration != 0, r.Entries[i].Cachable)
		}
	}
}
