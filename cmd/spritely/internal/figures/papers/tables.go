package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

// kinds groups procedures as the papers do.
var kinds = map[string][]string{
	"open, lease": {"OPEN", "GETLEASE"}, "close": {"CLOSE"}, "open, close, lease": {"OPEN", "CLOSE", "GETLEASE"},
	"getattr": {"GETATTR"}, "setattr": {"SETATTR"}, "lookup": {"LOOKUP"},
	"read": {"READ"}, "write": {"WRITE", "WRITEBACK"},
}

// line is a row of a paper's table.
type line struct{ label, figures string }

// calls fills a table of calls. The line "other" has what those above it leave, and "Total" has all.
func (t *table) calls(runs []bench.Result, lines []line) string {
	var above []string
	for _, l := range lines {
		t.beside(l.label, runs, func(run bench.Result) any {
			if l.label == "other" {
				return run.Count() - run.Count(above...)
			}
			return run.Count(kinds[l.label]...)
		}, l.figures)
		above = append(above, kinds[l.label]...)
	}
	return t.String()
}

func (t *table) times(runs []bench.Result, lines []line) {
	for _, l := range lines {
		t.beside(l.label, runs, func(run bench.Result) any { return phaseSeconds(run, l.label) }, l.figures)
	}
}

func forCompared(run func(protocol string) bench.Result) (runs []bench.Result) {
	for _, protocol := range compared {
		runs = append(runs, run(protocol))
	}
	return runs
}

func (r *renderer) andrews(ms int, remoteTemp bool) []bench.Result {
	return forCompared(func(protocol string) bench.Result { return r.andrew(protocol, ms, remoteTemp) })
}

func (r *renderer) sorts(kib, ms int, endless bool) []bench.Result {
	return forCompared(func(protocol string) bench.Result { return r.sort(protocol, kib, ms, endless) })
}

func (r *renderer) goals() string {
	t := newTable("Against `nfs2`", "Goal", "`snfs`", "`nqnfs`")
	judge := func(value any, met bool) string {
		if number, isFloat := value.(float64); isFloat {
			value = fmt.Sprintf("%.2f", number)
		}
		if !met {
			return fmt.Sprintf("**%v, missed**", value)
		}
		return fmt.Sprint(value)
	}
	speed := func(label string, runs []bench.Result) {
		snfs, nqnfs := runs[0].Seconds/runs[1].Seconds, runs[0].Seconds/runs[2].Seconds
		t.row(label, "at least 2", judge(snfs, snfs >= 2), judge(nqnfs, nqnfs >= 2))
	}
	for _, temp := range []string{"local", "remote"} {
		runs := r.andrews(0, temp == "remote")
		snfs, nqnfs := share(runs[1].Traffic, runs[0].Traffic), share(runs[2].Traffic, runs[0].Traffic)
		t.row("Andrew, share of calls, /tmp "+temp, "at most 0.50 and 0.40", judge(snfs, snfs <= 0.5), judge(nqnfs, nqnfs <= 0.4))
		speed(fmt.Sprintf("Andrew at %d ms, speed-up, /tmp %s", goalRTT, temp), r.andrews(goalRTT, temp == "remote"))
	}
	var writes [3]int
	for _, kib := range bench.SortSizes {
		runs := r.sorts(kib, 0, false)
		speed(fmt.Sprintf("Sort of %d KiB, speed-up", kib), runs)
		for i, run := range runs {
			writes[i] += run.Count(kinds["write"]...)
		}
	}
	largest := slices.Max(bench.SortSizes)
	speed(fmt.Sprintf("Sort of %d KiB at %d ms, speed-up", largest, goalRTT), r.sorts(largest, goalRTT, false))
	t.row("Sort, writes at all sizes", "none", judge(writes[1], writes[1] == 0), judge(writes[2], writes[2] == 0))
	return t.String()
}

func share(part, whole bench.Traffic) float64 { return float64(part.Count()) / float64(whole.Count()) }

func (r *renderer) linux() string {
	t := newTable("Calls", "Linux, /tmp local", "`nfs2`, /tmp local", "Linux, /tmp remote", "`nfs2`, /tmp remote")
	all := []bench.Traffic{r.Linux.LocalTemp, r.andrew("nfs2", 0, false).Traffic, r.Linux.RemoteTemp, r.andrew("nfs2", 0, true).Traffic}
	procedures := make(map[string]int)
	for _, traffic := range all {
		maps.Copy(procedures, traffic.Calls)
	}
	for _, name := range slices.Sorted(maps.Keys(procedures)) {
		t.row(name, all[0].Calls[name], all[1].Calls[name], all[2].Calls[name], all[3].Calls[name])
	}
	t.row("Total", all[0].Count(), all[1].Count(), all[2].Count(), all[3].Count())
	t.row("Share of Linux's (goal: at most 1.25)", "", share(all[1], all[0]), "", share(all[3], all[2]))
	return t.String()
}

func (r *renderer) method() string {
	spreads := make(map[bool][]float64)
	for _, run := range r.Runs {
		if len(run.Runs) > 1 && run.Protocol != bench.Local {
			isAndrew := run.Workload == "andrew"
			spreads[isAndrew] = append(spreads[isAndrew], 100*(slices.Max(run.Runs)-slices.Min(run.Runs))/run.Seconds)
		}
	}
	describe := func(spreads []float64) string {
		if len(spreads) == 0 {
			return "nothing known"
		}
		slices.Sort(spreads)
		return fmt.Sprintf("%.0f%% (at worst %.0f%%)", spreads[len(spreads)/2], spreads[len(spreads)-1])
	}
	return fmt.Sprintf("- **Machine:** %s.\n- **Noise:** the slowest and fastest repeats on a mount typically differ by %s of the median for Andrew, and by %s for the sort.\n",
		r.Machine, describe(spreads[true]), describe(spreads[false]))
}

func (r *renderer) andrewTimes() string {
	t := newTable("Seconds", "local", "`nfs2`", "`snfs`", "`nqnfs`", "`nfs2` R", "`snfs` R", "`nqnfs` R", "*Local*", "*NFS*", "*SNFS*", "*NFS R*", "*SNFS R*")
	t.times(slices.Concat([]bench.Result{r.andrew(bench.Local, 0, false)}, r.andrews(0, false), r.andrews(0, true)), []line{
		{"MakeDir", "4.7 4.6 4.6 4.5 4.3"}, {"Copy", "24 48 35 48 37"}, {"ScanDir", "43 52 55 52 55"}, {"ReadAll", "37 50 53 51 53"},
		{"Make", "215 303 237 377 266"}, {"Flush", "– – – – –"}, {"Total", "322 457 384 532 415"},
	})
	return t.String()
}

func (r *renderer) andrewCalls() string {
	t := newTable("Calls", "`nfs2`", "`snfs`", "`nqnfs`", "`nfs2` R", "`snfs` R", "`nqnfs` R", "*NFS*", "*SNFS*", "*NFS R*", "*SNFS R*")
	return t.calls(slices.Concat(r.andrews(0, false), r.andrews(0, true)), []line{
		{"open, lease", "– 700 – 778"}, {"close", "– 700 – 776"}, {"getattr", "757 225 933 311"}, {"setattr", "22 22 22 22"},
		{"read", "1130 699 1961 1033"}, {"write", "868 590 1425 921"}, {"lookup", "3345 3345 3543 3543"},
		{"other", "273 273 376 376"}, {"Total", "6395 6554 8260 7760"},
	})
}

func (r *renderer) sortTimes(endless bool) string {
	t := newTable("Input, KiB", "Temporary, KiB", "local, ms", "`nfs2`, ms", "`snfs`, ms", "`nqnfs`, ms", "*Temporary, k*", "*Local, s*", "*NFS, s*", "*SNFS, s*")
	paper := map[int]string{281: "304 4 8 4", 1408: "2170 33 105 48", 2816: "7764 74 234 127"}
	if endless {
		paper = map[int]string{1408: "2170 32 97 29", 2816: "7764 69 246 69"}
	}
	for _, kib := range slices.Sorted(maps.Keys(paper)) {
		runs := append([]bench.Result{r.sort(bench.Local, kib, 0, endless)}, r.sorts(kib, 0, endless)...)
		cells := []any{kib, runs[1].WriteBytes >> 10}
		for _, run := range runs {
			cells = append(cells, fmt.Sprintf("%.0f", 1000*run.Seconds))
		}
		t.row(append(cells, quoted(paper[kib])...)...)
	}
	return t.String()
}

func (r *renderer) sortCalls() string {
	t := newTable("Calls", "`nfs2` 1408", "`snfs` 1408", "`nqnfs` 1408", "`nfs2` 2816", "`snfs` 2816", "`nqnfs` 2816", "*NFS 1408*", "*SNFS 1408*", "*NFS 2816*", "*SNFS 2816*")
	return t.calls(slices.Concat(r.sorts(1408, 0, false), r.sorts(2816, 0, false)), []line{
		{"open, lease", "– 35 – 68"}, {"close", "– 35 – 67"}, {"getattr", "93 37 150 70"}, {"read", "681 33 1340 67"},
		{"write", "729 706 1452 1441"}, {"other", "108 107 203 207"}, {"Total", "1611 953 3145 1920"},
	})
}

func (r *renderer) sortDelayCalls() string {
	t := newTable("Calls", "`nfs2`", "`snfs`", "`nqnfs`", "`nfs2` ∞", "`snfs` ∞", "`nqnfs` ∞", "*NFS*", "*SNFS*", "*NFS ∞*", "*SNFS ∞*")
	return t.calls(slices.Concat(r.sorts(2816, 0, false), r.sorts(2816, 0, true)), []line{
		{"read", "1340 67 1227 65"}, {"write", "1452 1441 1451 33"}, {"other", "353 412 368 407"},
	})
}

func (r *renderer) leaseCalls() string {
	t := newTable("Calls", "`nfs2`", "`snfs`", "`nqnfs`", "*BSD NFS*", "*BSD NQNFS*", "*Ultrix NFS*", "*Spritely NFS*")
	return t.calls(r.andrews(0, false), []line{
		{"getattr", "1210 277 1225 259"}, {"read", "506 139 1186 836"}, {"write", "451 306 476 192"}, {"lookup", "489 575 810 535"},
		{"open, close, lease", "0 127 0 1467"}, {"other", "238 294 305 306"}, {"Total", "2894 1718 4002 3595"},
	})
}

func (r *renderer) leaseTimes() string {
	t := newTable("Seconds", "`nfs2`", "`snfs`", "`nqnfs`", "*No caching*", "*NFS*", "*BCache only*", "*Leases, Rdir*", "*Leases*")
	runs := r.andrews(goalRTT, false)
	t.times(runs, []line{
		{"MakeDir", "6 5 5 5 5"}, {"Copy", "35 24 20 20 19"}, {"ScanDir", "41 15 24 21 21"}, {"ReadAll", "40 20 23 20 21"},
		{"Make", "258 133 116 105 99"}, {"Flush", "– – – – –"}, {"Total", "380 197 188 171 165"},
	})
	t.beside("Improvement, %", runs, func(run bench.Result) any {
		return fmt.Sprintf("%.0f", 100*(1-run.Seconds/runs[0].Seconds))
	}, "-93 0 5 13 16")
	return t.String()
}

func (r *renderer) delayTimes() string {
	t := newTable("Round trip, ms", "`nfs2`", "`snfs`", "`nqnfs`", "*NFS, UDP*", "*NFS, TCP*", "*Leases, UDP*", "*Leases, TCP*")
	paper := map[int]string{
		5: "139 139 112 108", 40: "175 208 150 139", 80: "207 213 180 210",
		120: "276 273 221 238", 160: "304 328 275 274", 200: "372 506 338 379",
	}
	for _, ms := range slices.Sorted(maps.Keys(paper)) {
		t.beside(fmt.Sprint(ms), r.andrews(ms, false), func(run bench.Result) any {
			return fmt.Sprintf("%.1f", phaseSeconds(run, "Make")+phaseSeconds(run, "Flush"))
		}, paper[ms])
	}
	return t.String()
}
