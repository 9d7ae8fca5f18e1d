package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/traffic"
	"github.com/spritely-nfs/spritely/internal/text"
)

// decodeFlags is the flags of every command that shows traffic.
type decodeFlags struct {
	options                            traffic.Options
	hosts, programs, procedures, paths []string
}

func (f *decodeFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.BoolVar(&f.options.JSON, "json", false, "write one JSON object per line and message")
	flags.BoolVar(&f.options.Dump, "dump", false, "write every field of each message")
	flags.BoolVar(&f.options.Stats, "stats", false, "write only a summary, at the end; as one object with --json")
	flags.StringSliceVar(&f.hosts, "host", nil, "only messages from or to this `ADDRESS`, ADDRESS:PORT or network")
	flags.StringSliceVar(&f.programs, "program", nil, "only this `PROGRAM`, such as nfs, nfs3, nqnfs, spritely, mount or 100021")
	flags.StringSliceVar(&f.procedures, "procedure", nil, "only this `PROCEDURE`, by name or number")
	flags.StringArrayVar(&f.paths, "path", nil, "only files that match this `PATTERN`, and all below them")
	flags.BoolVar(&f.options.Filter.Errors, "errors", false, "only calls that failed or went unanswered, with their replies")
	flags.DurationVar(&f.options.Filter.Slow, "slow", 0, "only calls that took at least this `DURATION`, such as 50ms, with their replies")
	command.MarkFlagsMutuallyExclusive("dump", "json")
	command.MarkFlagsMutuallyExclusive("dump", "stats")
}

// printer returns the sink that the flags describe, or an error of usage. Give its
// Message to a decoder, call Flush when the input pauses, and Finish at the end.
func (f *decodeFlags) printer(out io.Writer) (*traffic.Printer, error) {
	options := f.options
	if options.Filter.Slow < 0 {
		return nil, errors.New("--slow cannot be negative")
	}
	for _, flag := range []struct {
		name   string
		values []string
		add    func(string) error
	}{
		{"host", f.hosts, options.Filter.AddHost},
		{"program", f.programs, options.Filter.AddProgram},
		{"procedure", f.procedures, options.Filter.AddProcedure},
		{"path", f.paths, options.Filter.AddPath},
	} {
		for _, value := range flag.values {
			if err := flag.add(value); err != nil {
				return nil, fmt.Errorf("--%s %q: %w", flag.name, value, err)
			}
		}
	}
	return traffic.NewPrinter(out, options), nil
}

// outputFailure returns a command's result after a write. A reader that has left is no failure.
func outputFailure(err error) error {
	if errors.Is(err, syscall.EPIPE) {
		return nil
	}
	return failed(err)
}

func decodeCommand() *cobra.Command {
	var flags decodeFlags
	command := &cobra.Command{
		Use:   "decode FILE|-",
		Short: "Show the NFS traffic in a pcap or pcapng file",
		Long: "Decode shows each RPC call and reply of a capture, with paths and latencies.\n" +
			"The file may be gzipped, and - is standard input. Filters may be repeated.",
		Example: strings.Join([]string{
			"  spritely decode nfs.pcap --errors",
			"  spritely decode nfs.pcap --path '*.o' --procedure read,write --slow 20ms",
			"  tcpdump -U -w - | spritely decode - --stats",
		}, "\n"),
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			printer, err := flags.printer(command.OutOrStdout())
			if err != nil {
				return err
			}
			return decodeFile(command, args[0], printer)
		},
	}
	flags.register(command)
	return command
}

func decodeFile(command *cobra.Command, name string, printer *traffic.Printer) error {
	source := command.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return failed(errors.New(text.Escape(err.Error())))
		}
		defer file.Close()
		source, name = file, text.Escape(name)
	}

	// An interrupt ends the input, so that statistics are still written. A second one kills.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	// The heap is mostly long-lived tables, so it need not double between collections.
	if os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(40))
	}

	reader, readErr := capture.NewReader(newDecodeInput(ctx, source, printer))
	if readErr != nil {
		return failed(fmt.Errorf("%s: %w", name, readErr))
	}
	decoder := capture.NewDecoder(printer.Message)
	for readErr == nil {
		var packet capture.Packet
		if packet, readErr = reader.Next(); readErr == nil {
			decoder.Feed(packet)
		}
	}
	decoder.Flush()
	counters := decoder.Counters()
	if err := printer.Finish(counters); err != nil {
		return outputFailure(err)
	}
	noteLosses(command.ErrOrStderr(), counters)
	switch {
	case ctx.Err() != nil:
		return failed(errors.New("interrupted"))
	case !errors.Is(readErr, io.EOF):
		return failed(fmt.Errorf("%s: %w", name, readErr))
	case printer.Shown() == 0:
		fmt.Fprintf(command.ErrOrStderr(), "spritely: %d packets, and no RPC message to show\n", counters.Packets)
	}
	return nil
}

// noteLosses says what the decoder could not use, since no message need show it.
func noteLosses(stderr io.Writer, c capture.Counters) {
	if c.Unreadable+c.Gaps+c.FragmentsDropped+c.Overflows > 0 {
		fmt.Fprintf(stderr, "spritely: messages may be missing: %d unreadable packets, %d gaps in TCP, %d dropped fragments, %d table overflows\n",
			c.Unreadable, c.Gaps, c.FragmentsDropped, c.Overflows)
	}
}
