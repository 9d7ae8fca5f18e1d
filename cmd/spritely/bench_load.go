package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/load"
)

func benchLoadCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "load URL",
		Short: "Load any NFSv2 or NFSv3 server, and check every reply",
		Long: `Keep a server busy with one kind of call, and report the rate and the latency.
The first wrong reply ends the run. The files are in a scratch directory below
the URL, a thousand to a directory, or all in one for readdirplus.`,
		Example: "  spritely bench load nas:/srv/tmp --op read --size 65536\n  spritely bench load nfs://localhost:2049/ --op lookup --files 10000 --json",
		Args:    cobra.ExactArgs(1),
	}
	var o load.Options
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar((*string)(&o.Op), "op", "getattr", "the `CALL`: getattr, lookup, read, write (stable), create (and remove), readdirplus or null")
	flags.IntVar(&o.Size, "size", 8192, "the `BYTES` in a read or write")
	flags.IntVar(&o.Files, "files", 1, "spread the calls at random over `N` files")
	flags.IntVar(&o.Connections, "connections", 4, "use `N` connections")
	flags.IntVar(&o.Outstanding, "outstanding", 16, "keep `N` calls outstanding on each connection")
	duration := flags.Duration("duration", 5*time.Second, "how long to start calls for")
	flags.StringVar(&o.Protocol, "proto", "nfs3", "the protocol: `nfs2|nfs3`")
	flags.StringVar(&o.Transport, "transport", "tcp", "the transport: `tcp|udp`")
	flags.BoolVar(&o.Keep, "keep", false, "leave the scratch directory, for --dir")
	flags.StringVar(&o.Dir, "dir", "", "use the files that --keep left in `DIR`, below the URL")
	asJSON := flags.Bool("json", false, "print a JSON object")
	command.RunE = func(command *cobra.Command, args []string) error {
		if *duration <= 0 {
			return errors.New("--duration must be more than 0")
		}
		if err := o.Check(); err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		target, err := load.Prepare(ctx, args[0], o)
		if err != nil {
			return failed(err)
		}
		if o.Keep && target.Scratch != "" {
			fmt.Fprintln(command.ErrOrStderr(), "use these files again with --dir", target.Scratch)
		}
		result, err := target.Run(ctx, *duration)
		stop() // a second interrupt cuts the clearing up short
		if err == nil && *asJSON {
			err = json.NewEncoder(command.OutOrStdout()).Encode(result)
		} else if err == nil {
			fmt.Fprintln(command.OutOrStdout(), result)
		}
		if err = errors.Join(err, target.Close()); err != nil {
			return failed(err)
		}
		return nil
	}
	return command
}
