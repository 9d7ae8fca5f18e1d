package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

func benchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure the protocols against each other, or load a server",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(benchAndrewCommand(), benchSortCommand(), benchLoadCommand())
	return command
}

const benchMethod = `

Each run starts a server on a new directory under $TMPDIR, which should be on a
real disk, and one FUSE mount for each client, all on loopback. Calls are counted
at the server. Flush is the unmount, which sends what writes were delayed.`

func benchAndrewCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "andrew",
		Short:   "Copy, scan, read and compile a C project",
		Long:    "Run the five phases of the Andrew benchmark on a generated C project.\nIt needs cc, ar and make." + benchMethod,
		Example: "  spritely bench andrew --proto nfs2,nqnfs --rtt 0,20ms",
		Args:    cobra.NoArgs,
	}
	matrix := addBenchFlags(command, "default")
	command.RunE = func(command *cobra.Command, _ []string) error { return matrix.run(command, bench.Andrew()) }
	return command
}

func benchSortCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "sort",
		Short:   "Sort a file, with the temporary files on the mount",
		Long:    "Run the external sort of the Spritely NFS paper. Its input and output are local." + benchMethod,
		Example: "  spritely bench sort --size 2816 --write-delay endless",
		Args:    cobra.NoArgs,
	}
	matrix := addBenchFlags(command, "default", "endless")
	sizes := command.Flags().IntSlice("size", bench.SortSizes, "sizes of the input in `KIB`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		var workloads []bench.Workload
		for _, size := range *sizes {
			if size < 1 || size > bench.MaxSortSize {
				return fmt.Errorf("--size must be from 1 to %d", bench.MaxSortSize)
			}
			workloads = append(workloads, bench.Sort(size))
		}
		return matrix.run(command, workloads...)
	}
	return command
}

// benchMatrix is the flags whose every combination is run.
type benchMatrix struct {
	protocols, temps, delays []string
	clients                  []int
	roundTrips               []time.Duration
	repeats                  int
	json                     bool
}

func addBenchFlags(command *cobra.Command, delays ...string) *benchMatrix {
	m, flags := new(benchMatrix), command.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&m.protocols, "proto", bench.Protocols, "a `LIST` of protocols; local uses no mount")
	flags.IntSliceVar(&m.clients, "clients", []int{1}, fmt.Sprintf("a `LIST` of numbers of clients, from 1 to %d", bench.MaxClients))
	flags.DurationSliceVar(&m.roundTrips, "rtt", []time.Duration{0}, fmt.Sprintf("a `LIST` of round trips to add, up to %v", bench.MaxRoundTrip))
	flags.StringSliceVar(&m.temps, "tmp", []string{"remote"}, "where temporary files go: `local,remote` or one of them")
	flags.StringSliceVar(&m.delays, "write-delay", delays, "the write delay: `default,endless` or one of them")
	flags.IntVar(&m.repeats, "repeats", 1, "run `N` times, and report the run with the median time")
	flags.BoolVar(&m.json, "json", false, "print one JSON object a line")
	return m
}

// setups returns the conditions to run under, with no protocol yet.
func (m *benchMatrix) setups() (setups []bench.Setup, err error) {
	if m.repeats < 1 || m.repeats > bench.MaxRepeats {
		return nil, fmt.Errorf("--repeats must be from 1 to %d", bench.MaxRepeats)
	}
	for _, temp := range m.temps {
		if temp != "local" && temp != "remote" {
			return nil, fmt.Errorf("--tmp takes local or remote, not %q", temp)
		}
		for _, delay := range m.delays {
			if delay != "default" && delay != "endless" {
				return nil, fmt.Errorf("--write-delay takes default or endless, not %q", delay)
			}
			for _, clients := range m.clients {
				for _, roundTrip := range m.roundTrips {
					setups = append(setups, bench.Setup{Clients: clients, RoundTrip: roundTrip, RemoteTemp: temp == "remote", Endless: delay == "endless"})
				}
			}
		}
	}
	if len(setups) == 0 || len(m.protocols) == 0 {
		return nil, errors.New("a list is empty, so there is nothing to run")
	}
	for _, setup := range setups {
		for _, protocol := range m.protocols {
			setup.Protocol = strings.TrimSpace(protocol)
			if err := setup.Check(); err != nil {
				return nil, err
			}
		}
	}
	return setups, nil
}

func (m *benchMatrix) run(command *cobra.Command, workloads ...bench.Workload) error {
	setups, err := m.setups()
	if err != nil {
		return err
	}
	program, err := os.Executable()
	if err != nil {
		return failed(err)
	}
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	out := command.OutOrStdout()
	for _, w := range workloads {
		for _, setup := range setups {
			var results []bench.Result
			for _, protocol := range m.protocols {
				setup.Protocol = strings.TrimSpace(protocol)
				result, err := bench.Run(ctx, program, w, setup, m.repeats)
				if err == nil && m.json {
					err = json.NewEncoder(out).Encode(result)
				}
				if err != nil {
					return failed(err)
				}
				results = append(results, result)
			}
			if !m.json {
				if err := bench.Report(out, results); err != nil {
					return failed(err)
				}
			}
		}
	}
	return nil
}
