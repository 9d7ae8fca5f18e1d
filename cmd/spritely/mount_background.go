package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
)

// A Go program cannot fork, so it runs its command line again with backgroundMark in the
// environment. The second process writes a byte to usableFD once the mount is usable.
// Until then it prints its errors where the first would.
const (
	backgroundMark = "_SPRITELY_BACKGROUND"
	usableFD       = 3
)

func (j *mountJob) runInBackground(command *cobra.Command) error {
	if os.Getenv(backgroundMark) == "" {
		return startAgain(command)
	}
	syscall.CloseOnExec(usableFD)
	starter := os.NewFile(usableFD, "starter")
	findHome()
	if err := leaveDirectory(&j.dir, &j.client.RecoveryDir, &j.logFile); err != nil {
		return err
	}
	log, err := openBackgroundLog(j.logFile)
	if err != nil {
		return err
	}
	logger := slog.New(slog.NewTextHandler(log, nil)).With("mount", j.dir)
	err = j.run(command, logger, func() {
		logger.Info("mounted", "source", j.mount.Source)
		if !j.quiet {
			fmt.Fprintln(command.ErrOrStderr(), "Its log goes to", log.name)
		}
		// Whoever reads the first process's output waits until we have let go of it too.
		if err := errors.Join(unix.Dup2(int(log.file.Fd()), 1), unix.Dup2(int(log.file.Fd()), 2)); err != nil {
			logger.Warn("cannot let go of the standard output", "error", err)
		}
		_, _ = starter.Write([]byte{0}) // it may have been killed, and the mount is good all the same
		_ = starter.Close()
	})
	if err != nil {
		logger.Error("failed", "error", err)
	}
	return err
}

// startAgain starts the second process, and waits until its mount is usable or has failed.
func startAgain(command *cobra.Command) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	usable, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer usable.Close()
	second := &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), backgroundMark+"=1"),
		Stdout: command.OutOrStdout(), Stderr: command.ErrOrStderr(), ExtraFiles: []*os.File{theirs},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	if err := errors.Join(second.Start(), theirs.Close()); err != nil {
		return fmt.Errorf("cannot start the mount's process: %w", err)
	}
	mounted := make(chan bool, 1)
	go func() {
		n, _ := usable.Read(make([]byte, 1))
		mounted <- n == 1
	}()
	select {
	case ok := <-mounted:
		if ok {
			return nil
		}
	case <-signals: // the terminal no longer signals the second process
		_ = second.Process.Signal(syscall.SIGTERM)
		_ = second.Wait()
		return errors.New("interrupted")
	}
	if err := second.Wait(); !second.ProcessState.Exited() {
		return fmt.Errorf("the mount's process ended: %w", err)
	}
	return errReported
}

// findHome sets HOME, which systemd does not for a mount. Rescues would go to /tmp without it.
func findHome() {
	if os.Getenv("HOME") != "" {
		return
	}
	if me, err := user.LookupId(strconv.Itoa(os.Geteuid())); err == nil {
		_ = os.Setenv("HOME", me.HomeDir) // fails only for a NUL
	}
}

// leaveDirectory makes paths absolute and goes to the root, so as to keep no file system busy.
func leaveDirectory(paths ...*string) (err error) {
	for _, path := range paths {
		if *path == "" {
			continue
		}
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	return os.Chdir("/")
}
