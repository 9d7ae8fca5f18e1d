package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

// renderer makes tables and plots, and remembers any run that it lacked.
type renderer struct {
	*results
	err error
}

func (r *renderer) find(workload string, setup bench.Setup) bench.Result {
	i := slices.IndexFunc(r.Runs, func(run bench.Result) bool { return run.Workload == workload && run.Setup == setup })
	if i < 0 {
		r.err = fmt.Errorf("%s has no run of %s with %+v: run make papers", resultsFile, workload, setup)
		return bench.Result{}
	}
	return r.Runs[i]
}

func (r *renderer) andrew(protocol string, ms int, remoteTemp bool) bench.Result {
	return r.find("andrew", oneClient(protocol, ms, remoteTemp))
}

func (r *renderer) sort(protocol string, kib, ms int, endless bool) bench.Result {
	setup := oneClient(protocol, ms, true)
	setup.Endless = endless
	return r.find(fmt.Sprintf("sort %dK", kib), setup)
}

func phaseSeconds(run bench.Result, name string) float64 {
	for _, p := range run.Phases {
		if p.Name == name {
			return p.Seconds
		}
	}
	return run.Seconds
}

func renderAll() error {
	measured, err := load()
	if err != nil {
		return err
	}
	old, err := os.ReadFile(page)
	if err != nil {
		return err
	}
	r, text := &renderer{results: measured}, string(old)
	for name, part := range map[string]string{
		"goals": r.goals(), "linux": r.linux(), "method": r.method(),
		"5-1": r.andrewTimes(), "5-2": r.andrewCalls(), "5-3": r.sortTimes(false), "5-4": r.sortCalls(),
		"5-5": r.sortTimes(true), "5-6": r.sortDelayCalls(),
		"nq-1": r.leaseCalls(), "nq-2": r.leaseTimes(), "nq-4": r.delayTimes(),
	} {
		if text, err = splice(text, name, part); err != nil {
			return err
		}
	}
	if err := errors.Join(r.plotDelay(), r.plotClients(), r.err); err != nil {
		return err
	}
	return os.WriteFile(page, []byte(text), 0o644)
}

// splice replaces what lies between a pair of markers.
func splice(text, name, part string) (string, error) {
	const end = "<!-- end -->"
	begin := "<!-- make papers: " + name + " -->\n"
	before, rest, begins := strings.Cut(text, begin)
	old, after, ends := strings.Cut(rest, end)
	if !begins || !ends || strings.Contains(old, "<!--") {
		return "", fmt.Errorf("%s lacks a marker of %s", page, name)
	}
	return before + begin + part + end + after, nil
}

// table is a Markdown table whose first column is labels.
type table struct{ strings.Builder }

func newTable(headings ...string) *table {
	t := new(table)
	fmt.Fprintf(t, "| %s |\n|---|%s\n", strings.Join(headings, " | "), strings.Repeat("--:|", len(headings)-1))
	return t
}

func (t *table) row(cells ...any) {
	for _, cell := range cells {
		format := "| %v "
		if _, isFloat := cell.(float64); isFloat {
			format = "| %.2f "
		}
		fmt.Fprintf(t, format, cell)
	}
	t.WriteString("|\n")
}

// quoted returns figures of a paper as cells, which are set in italics.
func quoted(figures string) (cells []any) {
	for figure := range strings.FieldsSeq(figures) {
		cells = append(cells, "*"+figure+"*")
	}
	return cells
}

// beside adds a row with a label, a cell for each of our runs, and a paper's figures.
func (t *table) beside(label string, runs []bench.Result, cell func(bench.Result) any, figures string) {
	cells := []any{label}
	for _, run := range runs {
		cells = append(cells, cell(run))
	}
	t.row(append(cells, quoted(figures)...)...)
}
