package bench

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"
)

// Report prints results that differ only in their protocol, side by side.
func Report(out io.Writer, results []Result) error {
	first := results[0]
	temp, delay := "local", "default"
	if first.RemoteTemp {
		temp = "remote"
	}
	if first.Endless {
		delay = "endless"
	}
	fmt.Fprintf(out, "%s: clients %d, round trip +%v, temporary files %s, write delay %s, runs %d\n\n",
		first.Workload, first.Clients, first.RoundTrip, temp, delay, len(first.Runs))

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	row := func(label, format string, cell func(Result) any) {
		fmt.Fprintf(table, "%-12s\t", label)
		for _, r := range results {
			fmt.Fprintf(table, format+"\t", cell(r))
		}
		fmt.Fprintln(table)
	}
	row("Seconds", "%s", func(r Result) any { return r.Protocol })
	for i, p := range first.Phases {
		row(p.Name, "%.3f", func(r Result) any { return r.Phases[i].Seconds })
	}
	row("Total", "%.3f", func(r Result) any { return r.Seconds })
	if len(first.Runs) > 1 {
		row("Fastest run", "%.3f", func(r Result) any { return slices.Min(r.Runs) })
		row("Slowest run", "%.3f", func(r Result) any { return slices.Max(r.Runs) })
	}
	row("", "%s", func(Result) any { return "" })
	row("Calls", "%s", func(r Result) any { return r.Protocol })
	procedures := make(map[string]int)
	for _, r := range results {
		maps.Copy(procedures, r.Calls)
	}
	for _, name := range slices.Sorted(maps.Keys(procedures)) {
		row(name, "%d", func(r Result) any { return r.Calls[name] })
	}
	row("Total", "%d", func(r Result) any { return r.Count() })
	row("KiB written", "%d", func(r Result) any { return r.WriteBytes >> 10 })
	fmt.Fprintln(table)
	return table.Flush()
}
