package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
	"github.com/spritely-nfs/spritely/internal/text"
)

// errReported is a failure whose causes have been printed already.
var errReported = errors.New("failed")

const copyWriteDelay = 30 * time.Second

// umask is read once, as reading it means changing it for an instant.
var umask = sync.OnceValue(func() fs.FileMode {
	mask := syscall.Umask(0o077)
	syscall.Umask(mask)
	return fs.FileMode(mask)
})

// fileCommand completes a command whose work is done in a session.
func fileCommand(command *cobra.Command, work func(s *fileops.Session, out *console, args []string)) *cobra.Command {
	flags := addClientFlags(command)
	command.Flags().Bool("help", false, "help for "+command.Name()) // leaves -h free
	command.RunE = func(command *cobra.Command, args []string) error {
		options, err := flags.options()
		if err != nil {
			return err
		}
		options.WriteDelay = copyWriteDelay // the session closes its clients, and reports what fails then
		// A copy may have hours of work behind it, so it outwaits the server unless it is told not to.
		options.Hard = command.Name() == "cp" && !command.Flags().Changed("timeout")
		signalled, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(signalled, stop)   // a second signal ends the process at once
		if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
			var stopHangup func()
			signalled, stopHangup = signal.NotifyContext(signalled, syscall.SIGHUP)
			defer stopHangup()
		}
		signal.Ignore(syscall.SIGPIPE) // the clients must be closed after "| head" too
		ctx, cancel := context.WithCancelCause(signalled)
		defer cancel(nil)

		stderr := command.ErrOrStderr()
		options.Logger = slog.New(slog.NewTextHandler(stderr, nil))
		out := &console{out: command.OutOrStdout(), width: terminalWidth(command.OutOrStdout()), broken: cancel}
		session := fileops.NewSession(ctx, fileops.Options{
			Client: options,
			Umask:  umask(),
			Stdin:  command.InOrStdin(),
			Stdout: out,
			Report: func(err error) { fmt.Fprintln(stderr, "spritely:", err) },
		})
		if terminalWidth(stderr) > 0 {
			session.Progress = func(name string, size int64) fileops.Meter { return newMeter(stderr, name, size) }
		}
		work(session, out, args)
		ok := session.Close()
		switch cause := context.Cause(ctx); {
		case errors.Is(cause, syscall.EPIPE):
			return failed(errReported)
		case signalled.Err() != nil:
			return failed(errors.New("interrupted"))
		case cause != nil:
			return failed(cause)
		case !ok:
			return failed(errReported)
		}
		return nil
	}
	return command
}

// limitMemory keeps garbage from doubling the memory that the caches take, until restore is called.
func limitMemory(s *fileops.Session) (restore func()) {
	// The binary's own pages, about 20 MiB, come on top. Below the floor the collector would never rest.
	const headroom, floor = 5 << 20, 24 << 20
	before := debug.SetMemoryLimit(-1)
	if os.Getenv("GOMEMLIMIT") == "" {
		s.Mounted = func(clients int) { debug.SetMemoryLimit(max(floor, int64(clients)*s.Client.CacheBytes+headroom)) }
	}
	return func() { debug.SetMemoryLimit(before) }
}

// urlArgs accepts one URL or more.
func urlArgs(_ *cobra.Command, args []string) error {
	if len(args) == 0 {
		return errors.New("name a file, as nfs://HOST[:PORT]/PATH or HOST:/PATH")
	}
	for _, arg := range args {
		if _, err := client.ParseURL(arg); err != nil {
			return err
		}
	}
	return nil
}

// console is standard output. A failure to write to it stops the command.
type console struct {
	out    io.Writer
	width  int // 0 unless it is a terminal
	broken func(error)
}

func (c *console) Write(p []byte) (int, error) {
	n, err := c.out.Write(p)
	if err != nil {
		c.broken(err)
	}
	return n, err
}

// name escapes a name for a terminal. Programs get its exact bytes.
func (c *console) name(name string) string {
	if c.width > 0 {
		return text.Escape(name)
	}
	return name
}

// terminalWidth returns 0 if w is not a terminal.
func terminalWidth(w io.Writer) int {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) {
		return 0
	}
	if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
		return width
	}
	return 80
}
