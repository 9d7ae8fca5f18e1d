package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/conformreport"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/pcapout"
	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// conformFlags is the command line of "spritely conform".
type conformFlags struct {
	options              conformance.Options
	who                  sunrpc.AuthSys
	pattern, junit, pcap string
	json, list           bool
}

func conformCommand() *cobra.Command {
	f := new(conformFlags)
	command := &cobra.Command{
		Use:   "conform URL",
		Short: "Tell what an NFS server gets wrong",
		Long: `Check an NFS server, packet by packet, against the specifications and what real clients expect.
It works in a scratch directory that it creates below URL and removes. The exit status is 1 if a check fails.`,
		Example: "  spritely conform nfs://server/export\n  spritely conform server:/export --proto nfs3 --run readdir --pcap failed.pcapng",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if err := f.complete(args); err != nil {
				return err
			}
			if f.list {
				return failed(f.writeList(command.OutOrStdout()))
			}
			return failed(f.run(command))
		},
	}
	flags := command.Flags()
	flags.StringSliceVar(&f.options.Protocols, "proto", nil, "a `LIST` of nfs2, nfs3, snfs and nqnfs (default all)")
	flags.StringSliceVar(&f.options.Transports, "transport", nil, "a `LIST` of tcp and udp (default both)")
	flags.StringVar(&f.pattern, "run", "", "run only the checks whose id matches the regular expression `PATTERN`")
	flags.BoolVar(&f.options.SkipSlow, "skip-slow", false, "skip the checks that wait for a lease to run out")
	flags.BoolVar(&f.list, "list", false, "list the checks, and run none")
	flags.BoolVar(&f.json, "json", false, "print one JSON object for each result")
	flags.StringVar(&f.junit, "junit", "", "write the results to `FILE` as JUnit XML too")
	flags.StringVar(&f.pcap, "pcap", "", "write the packets of the failed checks to `FILE`")
	flags.DurationVar(&f.options.Timeout, "timeout", 5*time.Second, "how long to wait for each answer")
	flags.Uint32Var(&f.who.UID, "uid", 0, "the user `ID` to send (default yours)")
	flags.Uint32Var(&f.who.GID, "gid", 0, "the group `ID` to send (default yours)")
	f.who.UID, f.who.GID = uint32(os.Geteuid()), uint32(os.Getegid())
	return command
}

// complete fills in the options, or returns an error of usage.
func (f *conformFlags) complete(args []string) (err error) {
	o := &f.options
	if o.Timeout <= 0 {
		return errors.New("--timeout must be above zero")
	}
	if o.Run, err = regexp.Compile(f.pattern); err != nil {
		return fmt.Errorf("--run: %w", err)
	}
	if slices.Contains(o.Protocols, string(client.Auto)) { // as the other commands spell it
		o.Protocols = nil
	}
	checks, err := o.Checks()
	switch {
	case err != nil:
		return err
	case len(checks) == 0:
		return errors.New("no check matches; --list shows them all")
	case f.list:
		return nil
	case len(args) == 0:
		return errors.New("name a directory, as nfs://HOST[:PORT]/PATH or HOST:/PATH")
	}
	url, err := client.ParseURL(args[0])
	o.Host, o.Port, o.Path, o.Credential = url.Host, url.Port, url.Path, &f.who
	return err
}

func (f *conformFlags) writeList(out io.Writer) error {
	checks, err := f.options.Checks()
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, c := range checks {
		if !f.json {
			fmt.Fprintln(table, strings.Join([]string{c.ID, string(c.Level), c.Source, c.Title}, "\t"))
		} else if err := conformreport.JSON(out, conformance.Result{Check: c}); err != nil {
			return err
		}
	}
	return errors.Join(err, table.Flush())
}

// run opens the files first, so that a bad name does not cost a whole run.
func (f *conformFlags) run(command *cobra.Command) (err error) {
	var junit *os.File
	if f.junit != "" {
		if junit, err = os.Create(f.junit); err != nil {
			return err
		}
		defer junit.Close()
	}
	keep := func(conformance.Result) error { return nil }
	if f.pcap != "" {
		file, err := pcapout.Create(f.pcap)
		if err != nil {
			return err
		}
		defer file.Close() // every write is flushed
		packets, err := pcapout.NewWriter(file)
		if err != nil {
			return err
		}
		keep = func(r conformance.Result) error { return errors.Join(conformreport.Packets(packets, r), file.Flush()) }
	}

	results, err := f.check(command, keep)
	if junit != nil {
		err = errors.Join(err, conformreport.JUnit(junit, results, err), junit.Close())
	}
	if !f.json && len(results) > 0 && !errors.Is(err, syscall.EPIPE) {
		_, writeErr := io.WriteString(command.OutOrStdout(), conformreport.Summary(results))
		err = errors.Join(err, writeErr)
	}
	if err == nil && slices.ContainsFunc(results, func(r conformance.Result) bool { return r.Outcome == conformance.Fail }) {
		return errReported
	}
	return err
}

// check runs the suite and prints results as they come. A signal or a failure to
// write ends it early, but not before the scratch directory is removed.
func (f *conformFlags) check(command *cobra.Command, keep func(conformance.Result) error) (results []conformance.Result, err error) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	signalled, stop := signal.NotifyContext(command.Context(), signals...)
	defer stop()
	context.AfterFunc(signalled, stop) // a second signal kills
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancelCause(signalled)
	defer cancel(nil)

	out, progress := command.OutOrStdout(), io.Discard
	if terminalWidth(command.ErrOrStderr()) > 0 {
		progress = command.ErrOrStderr()
	}
	const eraseLine = "\r\x1b[K"
	err = conformance.Run(ctx, f.options, func(r conformance.Result) {
		fmt.Fprint(progress, eraseLine)
		var err error
		if f.json {
			err = conformreport.JSON(out, r)
		} else if r.Outcome == conformance.Fail {
			_, err = io.WriteString(out, conformreport.Failure(r))
		}
		if err = errors.Join(err, keep(r)); err != nil {
			cancel(err)
		}
		r.Messages = nil
		results = append(results, r)
		fmt.Fprintf(progress, "%d done: %s", len(results), r.ID)
	})
	fmt.Fprint(progress, eraseLine)
	if err == nil {
		err = context.Cause(ctx)
	}
	return results, err
}
