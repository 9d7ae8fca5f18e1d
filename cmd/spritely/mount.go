package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/client/fusefs"
)

func mountCommand() *cobra.Command {
	var (
		mount      fusefs.Options
		soft       bool
		writeDelay time.Duration
	)
	command := &cobra.Command{
		Use:   "mount URL DIR",
		Short: "Mount an export with FUSE, and stay in the foreground",
		Long: `Mount an export with FUSE, and stay in the foreground until it is unmounted.

Under nqnfs and snfs, programs never see stale data, attributes or names.
A signal or umount writes everything back first. The exit status is 1 if
anything could not be written.`,
		Example: "  spritely mount nfs://server/srv/data /mnt/data",
		Args:    cobra.ExactArgs(2),
	}
	common := addClientFlags(command)
	flags := command.Flags()
	flags.BoolVar(&mount.ReadOnly, "ro", false, "mount read-only")
	flags.BoolVar(&mount.AllowOther, "allow-other", false, "let other local users in; the server sees them all as one user")
	flags.BoolVar(&soft, "soft", false, "fail calls after --timeout, instead of waiting for the server to return")
	flags.DurationVar(&writeDelay, "write-delay", 30*time.Second, "how long written data may stay in the cache")
	flags.Lookup("timeout").Usage = "how long to wait for a silent server when unmounting, or with --soft"

	command.RunE = func(command *cobra.Command, args []string) error {
		options, err := common.options()
		if err != nil {
			return err
		}
		if _, err := client.ParseURL(args[0]); err != nil {
			return err
		}
		if writeDelay <= 0 {
			return errors.New("--write-delay must be above zero")
		}
		mount.Source, mount.Logger = args[0], slog.New(slog.NewTextHandler(command.ErrOrStderr(), nil))
		options.Hard, options.WriteDelay, options.Logger = !soft, writeDelay, mount.Logger
		return failed(runMount(command, args[1], options, mount))
	}
	return command
}

func runMount(command *cobra.Command, dir string, options client.Options, mount fusefs.Options) error {
	if err := checkMountPoint(dir); err != nil {
		return err
	}
	signals := make(chan os.Signal, 1)
	c, err := client.Dial(command.Context(), mount.Source, options)
	if err != nil {
		return err
	}
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	// A terminal that closes can hang up twice, which is no request to give up.
	hangups := make(chan os.Signal, 1)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)
	}
	signal.Ignore(syscall.SIGPIPE) // losing the reader of the log must not lose the delayed writes
	m, err := fusefs.New(c, dir, mount)
	if err != nil {
		return errors.Join(explainMount(dir, mount, err), c.Close())
	}
	fmt.Fprintf(command.OutOrStdout(), "Mounted %s on %s (%s)\n", c.URL(), dir, c.Protocol())
	select {
	case <-m.Done():
	case <-signals:
	case <-hangups:
	case <-command.Context().Done():
	}
	err = m.Unmount()

	// If this is cut short, what is unwritten goes to the recovery directory.
	ctx, giveUp := context.WithCancel(context.WithoutCancel(command.Context()))
	defer giveUp()
	go func() {
		select {
		case <-signals:
		case <-m.Stalled(ctx, options.Timeout):
			mount.Logger.Error("the server is not taking the delayed writes; giving up")
		case <-ctx.Done():
		}
		giveUp()
	}()
	return errors.Join(err, c.WithContext(ctx).Close())
}

func checkMountPoint(dir string) error {
	switch info, err := os.Stat(dir); {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("cannot mount on %q: it does not exist; create it with mkdir", dir)
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("cannot mount on %q: a mount whose process has died is there; remove it with fusermount3 -u", dir)
	case err != nil:
		return fmt.Errorf("cannot mount: %w", err)
	case !info.IsDir():
		return fmt.Errorf("cannot mount on %q: it is not a directory", dir)
	}
	return nil
}

func explainMount(dir string, mount fusefs.Options, err error) error {
	advice := "you need write access to it and to /dev/fuse"
	if errors.Is(err, fusefs.ErrInsideExport) {
		advice = "choose a directory outside the export"
	} else if _, missing := exec.LookPath("fusermount3"); missing != nil && os.Geteuid() != 0 {
		advice = "an ordinary user needs fusermount3, from the fuse3 package"
	} else if mount.AllowOther && os.Geteuid() != 0 {
		advice += ", and --allow-other needs user_allow_other in /etc/fuse.conf"
	}
	return fmt.Errorf("cannot mount on %q (%w): %s", dir, err, advice)
}
