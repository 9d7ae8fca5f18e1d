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
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/unmount"
)

// mountFlags is what a command line asks of a mount.
type mountFlags struct {
	*clientFlags
	mount                    fusefs.Options
	soft, background, sloppy bool
	writeDelay               time.Duration
	logFile                  string
	lists                    []string // one for each -o
	port                     uint16
}

func mountCommand() *cobra.Command {
	command, _ := newMountCommand()
	return command
}

func newMountCommand() (*cobra.Command, *mountFlags) {
	command := &cobra.Command{
		Use:   "mount URL DIR",
		Short: "Mount an export with FUSE",
		Long: `Mount an export with FUSE, and stay in the foreground until it is unmounted.
With --background, return once the mount is usable or has failed.

Under nqnfs and snfs, programs never see stale data, attributes or names.
A signal or umount writes everything back first. The exit status is 1 if
anything could not be written.`,
		Example: `  spritely mount nfs://server/srv/data /mnt/data
  spritely mount --background -o ro,vers=3,allow_other server:/srv/data /mnt/data`,
		Args: cobra.ExactArgs(2),
	}
	f := &mountFlags{clientFlags: addClientFlags(command)}
	flags := command.Flags()
	flags.BoolVar(&f.mount.ReadOnly, "ro", false, "mount read-only")
	flags.BoolVar(&f.mount.AllowOther, "allow-other", false, "let other local users in, each with their own user and groups")
	flags.BoolVar(&f.soft, "soft", false, "fail calls after --timeout, instead of waiting for the server to return")
	flags.DurationVar(&f.writeDelay, "write-delay", 30*time.Second, "how long written data may stay in the cache")
	flags.BoolVar(&f.background, "background", false, "return once the mount is usable, and leave a process to serve it")
	flags.StringVar(&f.logFile, "log-file", "", "append the log to `FILE` (default standard error, or with --background the system log)")
	flags.StringArrayVarP(&f.lists, "options", "o", nil, "a `LIST` of options as for mount.nfs, or of these flags without their dashes")
	flags.BoolVarP(&f.sloppy, "sloppy", "s", false, "ignore unknown options in -o")
	flags.Lookup("timeout").Usage = "how long to wait for a silent server when unmounting, or with --soft"

	command.RunE = func(_ *cobra.Command, args []string) error {
		job, err := f.job(args[0], args[1])
		if err != nil {
			return err
		}
		return failed(job.start(command))
	}
	return command, f
}

// mountJob is a mount whose command line has been checked.
type mountJob struct {
	url, dir   string
	client     client.Options
	mount      fusefs.Options
	background bool
	quiet      bool // success prints nothing
	logFile    string
}

// job returns what the flags ask for, or an error of usage.
func (f *mountFlags) job(source, dir string) (*mountJob, error) {
	if err := f.applyOptions(); err != nil {
		return nil, err
	}
	options, err := f.options()
	if err != nil {
		return nil, err
	}
	url, err := client.ParseURL(source)
	if err != nil {
		return nil, err
	}
	if f.writeDelay <= 0 {
		return nil, errors.New("--write-delay must be above zero")
	}
	options.Hard, options.WriteDelay = !f.soft, f.writeDelay
	f.mount.Source = source // exactly, for mount -a to see that it is mounted
	if f.port != 0 {
		url.Port = int(f.port)
		source = url.String()
	}
	return &mountJob{url: source, dir: dir, client: options, mount: f.mount, background: f.background, logFile: f.logFile}, nil
}

func (j *mountJob) start(command *cobra.Command) error {
	if err := checkMountPoint(j.dir); err != nil {
		return err
	}
	if j.background {
		return j.runInBackground(command)
	}
	log := command.ErrOrStderr()
	if j.logFile != "" {
		file, err := openLogFile(j.logFile)
		if err != nil {
			return err
		}
		defer file.Close()
		log = file
	}
	return j.run(command, slog.New(slog.NewTextHandler(log, nil)), func() {})
}

// run serves the mount until it ends. It calls usable once programs can use it.
func (j *mountJob) run(command *cobra.Command, logger *slog.Logger, usable func()) error {
	j.client.Logger, j.mount.Logger = logger, logger
	signals := make(chan os.Signal, 1)
	c, err := client.Dial(command.Context(), j.url, j.client)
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
	m, err := fusefs.New(c, j.dir, j.mount)
	if err != nil {
		return errors.Join(explainMount(j.dir, j.mount, err), c.Close())
	}

	// writeBack runs a call that sends the delayed writes, until a signal or a stall.
	writeBack := func(send func(*client.Client) error, stop <-chan os.Signal) error {
		ctx, giveUp := context.WithCancel(context.WithoutCancel(command.Context()))
		defer giveUp()
		go func() {
			select {
			case <-stop:
			case <-m.Stalled(ctx, j.client.Timeout):
				logger.Error("the server is not taking the delayed writes; giving up")
			case <-ctx.Done():
			}
			giveUp()
		}()
		return send(c.WithContext(ctx))
	}
	tellWaiters, err := unmount.Listen(j.dir, m.Done(), func() error { return writeBack((*client.Client).Sync, nil) })
	if err != nil {
		logger.Warn("umount will not wait for the write-back", "error", err)
	}
	if !j.quiet {
		fmt.Fprintf(command.OutOrStdout(), "Mounted %s on %s (%s)\n", c.URL(), j.dir, c.Protocol())
	}
	usable()
	select {
	case <-m.Done():
	case <-signals:
	case <-hangups:
	case <-command.Context().Done():
	}
	err = m.Unmount()

	// If this is cut short, what is unwritten goes to the recovery directory.
	err = errors.Join(err, writeBack((*client.Client).Close, signals))
	tellWaiters(err)
	return err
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
