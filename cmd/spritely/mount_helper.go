package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/unmount"
)

// helpers are what the program is when mount(8) or umount(8) runs it under one of these names.
var helpers = map[string]func() *cobra.Command{
	"mount.spritely":       mountHelper,
	"mount.fuse.spritely":  mountHelper,
	"umount.fuse.spritely": umountHelper,
}

// runHelper returns the exit statuses of mount(8): 1 for bad usage and 32 for a failure.
func runHelper(helper *cobra.Command, args []string, stdout, stderr io.Writer) int {
	helper.SilenceErrors, helper.SilenceUsage, helper.CompletionOptions.DisableDefaultCmd = true, true, true
	flags := helper.Flags()
	flags.BoolP("no-mtab", "n", false, "ignored")
	flags.StringP("types", "t", "", "ignored")
	namespace := flags.StringP("namespace", "N", "", "refused")
	helper.PreRunE = func(*cobra.Command, []string) error {
		if *namespace != "" {
			return errors.New("-N is not supported: run the command under nsenter")
		}
		return nil
	}
	return [...]int{0, 32, 1}[execute(context.Background(), helper, args, stdout, stderr)]
}

func mountHelper() *cobra.Command {
	command, f := newMountCommand()
	command.Use, command.Example = "mount.spritely URL DIR", "  mount -t spritely -o allow_other server:/srv/data /mnt/data"
	command.Long = `mount(8) runs this for the type spritely. It is "spritely mount --background".`
	fake := command.Flags().BoolP("fake", "f", false, "only check the options")
	verbose := command.Flags().BoolP("verbose", "v", false, "say what was mounted, and where its log goes")
	command.RunE = func(_ *cobra.Command, args []string) error {
		if os.Geteuid() == 0 { // mount(8) takes these for granted, and never passes them on
			f.mount.Kernel = []string{"suid", "dev"}
		}
		job, err := f.job(args[0], args[1])
		if err != nil || *fake {
			return err
		}
		job.background, job.quiet = true, !*verbose
		return failed(job.start(command))
	}
	return command
}

func umountHelper() *cobra.Command {
	command := &cobra.Command{
		Use:  "umount.fuse.spritely DIR",
		Long: "umount(8) runs this. It unmounts, and waits until the delayed writes have been sent.",
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	lazy := flags.BoolP("lazy", "l", false, "detach the mount although it is in use, and do not wait")
	force := flags.BoolP("force", "f", false, "end the calls under way, and do not wait")
	flags.BoolP("read-only", "r", false, "ignored")
	flags.BoolP("verbose", "v", false, "ignored")
	command.RunE = func(_ *cobra.Command, args []string) error {
		// The real umount knows who may unmount what, and keeps its own records.
		plain := exec.CommandContext(command.Context(), umountProgram(), "--internal-only", "--no-canonicalize")
		if *lazy {
			plain.Args = append(plain.Args, "--lazy")
		}
		if *force {
			plain.Args = append(plain.Args, "--force")
		}
		plain.Args, plain.Stderr = append(plain.Args, "--", args[0]), command.ErrOrStderr()
		wait := func() error { return nil }
		if !*lazy && !*force {
			wait = unmount.Watch(args[0])
		}
		if err := plain.Run(); errors.As(err, new(*exec.ExitError)) {
			return failed(errReported)
		} else if err != nil {
			return failed(err)
		}
		if err := wait(); err != nil {
			return failed(fmt.Errorf("%s is unmounted, but its write-back failed: %w", args[0], err))
		}
		return nil
	}
	return command
}

// umountProgram allows for umount(8) running its helper with no PATH.
func umountProgram() string {
	if path, err := exec.LookPath("umount"); err == nil {
		return path
	}
	return "/bin/umount"
}
