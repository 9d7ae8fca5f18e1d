package traffic

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/text"
)

// report is the statistics, ready to be shown.
type report struct {
	Packets int     `json:"packets"`
	Seconds float64 `json:"seconds"`
	tally
	Marks       map[string]int64  `json:"marks"`
	Losses      map[string]int    `json:"losses"`
	Procedures  []procedureReport `json:"procedures"`
	Files       []usageReport     `json:"files"`
	Clients     []usageReport     `json:"clients"`
	Approximate bool              `json:"rankings_approximate"`
	Leases      map[string]leases `json:"leases"`
}

type procedureReport struct {
	Protocol string `json:"protocol"`
	Name     string `json:"name"`
	tally
	Statuses map[string]int64 `json:"statuses,omitempty"`
	Latency  latencyReport    `json:"latency_ns,omitzero"`
}

type latencyReport struct {
	Count int64         `json:"count"`
	Min   time.Duration `json:"min"`
	P50   time.Duration `json:"p50"`
	P90   time.Duration `json:"p90"`
	P99   time.Duration `json:"p99"`
	Max   time.Duration `json:"max"`
	Total time.Duration `json:"total"`
}

type usageReport struct {
	Host string `json:"host"`
	Path string `json:"path,omitempty"`
	tally
}

func (s *stats) report(counters capture.Counters) *report {
	r := &report{
		Packets: counters.Packets, Seconds: s.last.Sub(s.first).Seconds(), tally: s.total,
		Marks: map[string]int64{},
		Losses: map[string]int{
			"unreadable_packets": counters.Unreadable, "tcp_gaps": counters.Gaps,
			"dropped_fragments": counters.FragmentsDropped, "overflows": counters.Overflows,
		},
		Procedures: []procedureReport{},
		Files:      s.files.report(), Clients: s.clients.report(), Approximate: s.files.pruned || s.clients.pruned,
		Leases: map[string]leases{"nqnfs": s.nqnfs, "snfs": s.snfs},
	}
	for bit, count := range s.marks {
		if count > 0 {
			r.Marks[capture.Marks(1<<bit).String()] = count
		}
	}
	for _, p := range append(slices.Collect(maps.Values(s.procedures)), s.others) {
		if h := &p.latency; p.tally != (tally{}) {
			latency := latencyReport{h.count, h.min, h.percentile(50), h.percentile(90), h.percentile(99), h.max, h.total}
			r.Procedures = append(r.Procedures, procedureReport{p.protocol, p.name, p.tally, p.statuses, latency})
		}
	}
	slices.SortFunc(r.Procedures, func(a, b procedureReport) int {
		return cmp.Or(cmp.Compare(b.Latency.Total, a.Latency.Total), cmp.Compare(a.Protocol, b.Protocol), cmp.Compare(a.Name, b.Name))
	})
	return r
}

func (r *ranking) report() []usageReport {
	rows := []usageReport{}
	for _, entry := range r.busiest() {
		rows = append(rows, usageReport{entry.host.String(), text.Escape(entry.path), entry.tally})
	}
	return rows
}

func (r *report) appendJSON(b []byte) []byte {
	out := bytes.NewBuffer(b)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(r) // neither these types nor a buffer can fail
	return out.Bytes()
}

func (r *report) appendText(b []byte) []byte {
	out := bytes.NewBuffer(b)
	fmt.Fprintf(out, "%d packets, %.3f s: %d calls, %d replies, %d errors, %d retransmissions, %d unanswered, %d bytes\n",
		r.Packets, r.Seconds, r.Calls, r.Replies, r.Errors, r.Retransmissions, r.Unanswered, r.Bytes)
	if marks := listCounts(r.Marks); marks != "" {
		fmt.Fprintln(out, "marks:", marks)
	}
	if losses := listCounts(r.Losses); losses != "" {
		fmt.Fprintln(out, "losses:", losses)
	}

	var procedures, failures, leased []string
	for _, p := range r.Procedures {
		procedures = append(procedures, fmt.Sprintf("%s %s\t%d\t%d\t%d\t%d\t%d\t%d\t%s",
			p.Protocol, p.Name, p.Calls, p.Replies, p.Errors, p.Retransmissions, p.Unanswered, p.Bytes, p.Latency.cells()))
		if p.Errors > 0 {
			failures = append(failures, fmt.Sprintf("%s %s\t%s", p.Protocol, p.Name, listCounts(p.Statuses)))
		}
	}
	for _, protocol := range slices.Sorted(maps.Keys(r.Leases)) {
		if l := r.Leases[protocol]; l != (leases{}) {
			leased = append(leased, fmt.Sprintf("%s\t%d\t%d\t%d\t%d", protocol, l.Granted, l.Uncachable, l.Recalled, l.GivenBack))
		}
	}
	const usageHeader = "CALLS\tERRORS\tRETRANS\tRECALLS\tBYTES\t"
	writeTable(out, "PROCEDURE\tCALLS\tREPLIES\tERRORS\tRETRANS\tUNANSWERED\tBYTES\tP50 ms\tP90 ms\tP99 ms\tMAX ms\tTOTAL ms", procedures)
	writeTable(out, "PROCEDURE\tERRORS", failures)
	writeTable(out, usageHeader+"BUSIEST FILES", usageRows(r.Files))
	writeTable(out, usageHeader+"BUSIEST CLIENTS", usageRows(r.Clients))
	if r.Approximate {
		fmt.Fprintln(out, "There were too many files or clients to track them all: their counts may be low.")
	}
	writeTable(out, "LEASES\tGRANTED\tUNCACHABLE\tRECALLED\tGIVEN BACK", leased)
	return out.Bytes()
}

func (l latencyReport) cells() string {
	if l.Count == 0 {
		return "-\t-\t-\t-\t-"
	}
	var cells []string
	for _, d := range []time.Duration{l.P50, l.P90, l.P99, l.Max, l.Total} {
		cells = append(cells, string(appendMilliseconds(nil, d.Round(time.Microsecond))))
	}
	return strings.Join(cells, "\t")
}

func usageRows(usages []usageReport) (rows []string) {
	for _, u := range usages {
		name := u.Host
		if u.Path != "" {
			name += " " + u.Path
		}
		rows = append(rows, fmt.Sprintf("%d\t%d\t%d\t%d\t%d\t%s", u.Calls, u.Errors, u.Retransmissions, u.Recalls, u.Bytes, name))
	}
	return rows
}

// listCounts returns the counts that are not zero, as in "NOENT=3 STALE=1".
func listCounts[N int | int64](counts map[string]N) string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] != 0 {
			words = append(words, fmt.Sprintf("%s=%d", name, counts[name]))
		}
	}
	return strings.Join(words, " ")
}

func writeTable(out io.Writer, header string, rows []string) {
	if len(rows) > 0 {
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		fmt.Fprintf(table, "\n%s\n%s\n", header, strings.Join(rows, "\n"))
		_ = table.Flush() // to a buffer
	}
}
