package main

import (
	"errors"
	"io/fs"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
)

func rmCommand() *cobra.Command {
	var o fileops.RemoveOptions
	command := fileCommand(&cobra.Command{
		Use:     "rm URL...",
		Short:   "Remove remote files and directories",
		Example: "  spritely rm -r nas:/srv/old",
		Args: func(command *cobra.Command, args []string) error {
			if o.Force && len(args) == 0 {
				return nil
			}
			return urlArgs(command, args)
		},
	}, func(s *fileops.Session, _ *console, args []string) { s.Remove(args, o) })
	addRecursive(command, &o.Recursive, "remove directories and what is in them")
	command.Flags().BoolVarP(&o.EmptyDirs, "dir", "d", false, "remove empty directories")
	command.Flags().BoolVarP(&o.Force, "force", "f", false, "ignore missing files")
	return command
}

func mkdirCommand() *cobra.Command {
	var o fileops.MkdirOptions
	command := fileCommand(&cobra.Command{
		Use:     "mkdir URL...",
		Short:   "Make remote directories",
		Example: "  spritely mkdir -p nas:/srv/backup/daily",
		Args:    urlArgs,
	}, func(s *fileops.Session, _ *console, args []string) { s.Mkdir(args, o) })
	command.Flags().BoolVarP(&o.Parents, "parents", "p", false, "make missing parents, and accept a directory that exists")
	command.Flags().FuncP("mode", "m", "the `MODE` in octal (default 777 less the umask)", func(octal string) error {
		bits, err := strconv.ParseUint(octal, 8, 12)
		if err != nil {
			return errors.New("write it in octal, such as 750")
		}
		mode := fs.FileMode(bits).Perm()
		for i, high := range []fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid} {
			if bits&(0o1000<<i) != 0 {
				mode |= high
			}
		}
		o.Mode = &mode
		return nil
	})
	return command
}
