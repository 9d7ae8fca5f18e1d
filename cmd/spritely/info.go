package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/info"
)

func infoCommand(host system) *cobra.Command {
	target := info.Target{PortmapPort: host.portmapPort, NFSPort: host.nfsPort}
	var asJSON bool
	command := &cobra.Command{
		Use:     "info HOST[:PORT]",
		Short:   "Show a server's programs, versions and exports",
		Example: "  spritely info nas\n  spritely info localhost:20490 --json",
		Args: func(_ *cobra.Command, args []string) (err error) {
			if len(args) != 1 {
				return errors.New("name one server, as HOST or HOST:PORT")
			}
			if target.Timeout <= 0 {
				return errors.New("--timeout must be above zero")
			}
			target.Host, target.Port, err = info.SplitAddress(args[0])
			return err
		},
		RunE: func(command *cobra.Command, _ []string) error {
			report, err := info.Query(command.Context(), target)
			if err != nil {
				return failed(err)
			}
			if asJSON {
				encoder := json.NewEncoder(command.OutOrStdout())
				encoder.SetIndent("", "  ")
				return failed(encoder.Encode(report))
			}
			return failed(printReport(command.OutOrStdout(), report))
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.Flags().DurationVar(&target.Timeout, "timeout", 2*time.Second, "how long to wait for each answer")
	return command
}

func printReport(out io.Writer, report *info.Report) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "PROGRAM\tNUMBER\tVERSION\tPORT\tTRANSPORTS")
	for _, p := range report.Programs {
		fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%s\n", cmp.Or(p.Name, "-"), p.Number, p.Version, p.Port, strings.Join(p.Transports, ","))
	}
	if report.Portmapper == 0 {
		fmt.Fprintln(w, "No portmapper lists these; they were found by calling them.")
	}
	switch {
	case report.ExportsError != "":
		fmt.Fprintf(w, "\nCannot list the exports: %s.\n", report.ExportsError)
	case len(report.Exports) == 0:
		fmt.Fprintln(w, "\nThe server lists no exports to this host.")
	default:
		fmt.Fprintln(w, "\nEXPORT\tHOSTS")
	}
	for _, e := range report.Exports {
		fmt.Fprintf(w, "%s\t%s\n", e.Path, strings.Join(e.Hosts, " "))
	}
	return w.Flush()
}
