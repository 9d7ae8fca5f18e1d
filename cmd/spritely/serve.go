package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/serve"
	"github.com/spritely-nfs/spritely/internal/hosts"
)

// shutdownGrace is how long calls under way may take after a signal to stop.
const shutdownGrace = 10 * time.Second

func serveCommand(host system) *cobra.Command {
	o := serve.Options{
		Dir: ".", Portmap: serve.PortmapAuto,
		PortmapPort: host.portmapPort, DialPortmapper: host.dialPortmapper, FallbackDir: host.varTmp,
	}
	level := logLevel(slog.LevelInfo)
	command := &cobra.Command{
		Use:   "serve [DIR]",
		Short: "Serve a directory over NFS",
		Long: `Serve DIR, by default the current directory, over NFS on TCP and UDP.

Without flags it is read-only, root is squashed, and only this machine may
connect. SIGHUP reloads the exports; SIGINT and SIGTERM stop the server.`,
		Example: `  spritely serve /srv/boot --allow 192.0.2.0/24
  spritely serve /srv/rootfs --allow 192.0.2.7 --rw --no-root-squash
  spritely serve --exports /etc/exports
  spritely serve --ivy /srv/store --participant alpha --rw`,
		Args: func(command *cobra.Command, args []string) error {
			if err := checkIvy(command, &o, args); err != nil {
				return err
			}
			return checkServe(&o, args)
		},
		RunE: func(command *cobra.Command, _ []string) error {
			o.Logger = slog.New(slog.NewTextHandler(command.ErrOrStderr(), &slog.HandlerOptions{Level: slog.Level(level)}))
			return failed(runServer(command, o))
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.BoolVar(&o.ReadWrite, "rw", false, "let clients write")
	flags.StringSliceVar(&o.Allow, "allow", nil, "also serve this `CIDR|HOST`, and listen on all addresses (repeatable)")
	flags.BoolVar(&o.NoRootSquash, "no-root-squash", false, "let a client's root act as root")
	flags.StringVar(&o.ExportsFile, "exports", "", "serve what this exports(5) `FILE` lists, in place of DIR")
	flags.StringVar(&o.Ivy.Location, "ivy", "", "serve the Ivy file system in `STORE`: a directory or etcd://HOST:PORT,.../PREFIX")
	flags.StringVar(&o.Participant, "participant", "", "this server's `NAME` among those that share the store")
	addEtcdFlags(command, &o.Ivy)
	flags.StringVar(&o.Listen, "listen", "", "listen on this `ADDR` only")
	flags.IntVar(&o.Port, "port", host.nfsPort, "`PORT` of NFS and MOUNT; 0 picks one")
	flags.Var(&o.Portmap, "portmap", "take port 111, register with the portmapper that has it, or neither")
	flags.StringVar(&o.StateDir, "state", "", "keep state in `DIR` (default $XDG_STATE_HOME/spritely/port-PORT)")
	flags.StringVar(&o.Metrics, "metrics", "", "serve Prometheus metrics on `ADDR`, such as localhost:9249")
	flags.StringVar(&o.Pcap, "pcap", "", "record the server's traffic in this pcapng `FILE`")
	flags.Var(&level, "log-level", "debug shows each call")
	flags.Var((*byteSize)(&o.MaxReportedSize), "statfs-max-size", "report at most this volume size to NFSv2 clients, such as 2047M")
	flags.Uint32Var(&o.ReportedBlockSize, "statfs-block-size", 0, "report this block size in `BYTES` to NFSv2 clients, such as 512")
	flags.BoolVar(&o.FileIDs32, "32bit-fileids", false, "give NFSv3 clients inode numbers that fit in 32 bits")
	return command
}

// checkServe finds the faults that show in the command line alone.
func checkServe(o *serve.Options, args []string) error {
	switch block := o.ReportedBlockSize; {
	case len(args) > 1:
		return errors.New("serve takes one directory: list several in a file for --exports")
	case len(args) == 1 && args[0] == "":
		return errors.New("DIR is empty: write . for the current directory")
	case o.ExportsFile != "" && (len(args) > 0 || o.ReadWrite || o.NoRootSquash || o.Allow != nil):
		return errors.New("--exports does not go with DIR, --rw, --allow or --no-root-squash: say those in the file")
	case o.Port < 0 || o.Port > 65535:
		return errors.New("--port needs a number from 0 to 65535")
	case block != 0 && (block < 512 || block > 65536 || block&(block-1) != 0):
		return errors.New("--statfs-block-size needs a power of two from 512 to 65536")
	}
	if len(args) == 1 {
		o.Dir = args[0]
	}
	for i, pattern := range o.Allow {
		if o.Allow[i] = strings.TrimSpace(pattern); o.Allow[i] == "" {
			return errors.New("--allow has an empty entry")
		}
		if _, err := hosts.Parse(o.Allow[i]); err != nil {
			return fmt.Errorf("--allow: %w", err)
		}
	}
	if _, port, err := net.SplitHostPort(o.Listen); err == nil {
		return fmt.Errorf("--listen takes an address without a port: add --port %s", port)
	}
	o.Listen = strings.Trim(o.Listen, "[]")
	if _, _, err := net.SplitHostPort(o.Metrics); err != nil && o.Metrics != "" {
		return errors.New("--metrics needs HOST:PORT or :PORT, such as localhost:9249")
	}
	return nil
}

// runServer serves until a signal says to stop.
func runServer(command *cobra.Command, o serve.Options) error {
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)
	signal.Ignore(syscall.SIGPIPE) // a reader of the log that goes away must not end the server

	startPacing()
	service, err := serve.Start(ctx, o)
	if err != nil {
		return err
	}
	fmt.Fprint(command.OutOrStdout(), banner(service.Summary()))

	for err == nil && ctx.Err() == nil {
		select {
		case <-reload:
			if err := service.Reload(); err != nil {
				o.Logger.Error("reload failed; the exports stay as they were", "error", err)
			}
		case err = <-service.Failed():
		case <-ctx.Done():
		}
	}
	stop() // a second signal ends the process at once
	o.Logger.Info("stopping")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if stopErr := service.Shutdown(ctx); errors.Is(stopErr, serve.ErrNotStored) {
		return errors.Join(err, stopErr)
	} else if stopErr != nil {
		o.Logger.Warn("stopped before all calls were answered", "error", stopErr)
	}
	return err
}
