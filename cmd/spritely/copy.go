package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
)

func catCommand() *cobra.Command {
	return fileCommand(&cobra.Command{
		Use:     "cat URL...",
		Short:   "Write remote files to standard output",
		Example: "  spritely cat nas:/srv/notes.txt",
		Args: func(command *cobra.Command, args []string) error {
			return urlArgs(command, slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return arg == fileops.Stream }))
		},
	}, func(s *fileops.Session, _ *console, args []string) {
		defer limitMemory(s)()
		s.Cat(args)
	})
}

func cpCommand() *cobra.Command {
	var o fileops.CopyOptions
	var archive, verbose bool
	command := fileCommand(&cobra.Command{
		Use:   "cp SOURCE... DESTINATION",
		Short: "Copy files to, from or between servers",
		Long: "Copy files to, from or between servers. An operand is a URL, a local path, or - for\n" +
			"standard input or output. A file is replaced only once all of its copy has arrived.\n" +
			"Once it has reached a server, it waits out any outage unless --timeout is given.",
		Example: "  spritely cp -a photos nas:/srv/backup/\n  tar c src | spritely cp - nas:/srv/src.tar",
		Args:    transferArgs,
	}, func(s *fileops.Session, out *console, args []string) {
		defer limitMemory(s)()
		o.Recursive, o.Preserve = o.Recursive || archive, o.Preserve || archive
		if verbose {
			o.Done = out.transferred
		}
		s.Copy(args[:len(args)-1], args[len(args)-1], o)
	})
	flags := command.Flags()
	addRecursive(command, &o.Recursive, "copy directories, and symbolic links as links")
	flags.BoolVarP(&o.Preserve, "preserve", "p", false, "keep modes, times and, where permitted, owners")
	flags.BoolVarP(&archive, "archive", "a", false, "the same as -r -p")
	flags.BoolVarP(&o.Force, "force", "f", false, "replace files that may not be written")
	flags.BoolVarP(&o.NoClobber, "no-clobber", "n", false, "leave existing files alone")
	flags.BoolVarP(&verbose, "verbose", "v", false, "print what is copied")
	return command
}

func mvCommand() *cobra.Command {
	var o fileops.CopyOptions
	var verbose bool
	command := fileCommand(&cobra.Command{
		Use:     "mv SOURCE... DESTINATION",
		Short:   "Rename files, or move them to, from or between servers",
		Example: "  spritely mv nas:/srv/draft nas:/srv/final",
		Args: func(command *cobra.Command, args []string) error {
			if slices.Contains(args, fileops.Stream) {
				return errors.New("standard input and output cannot be moved: use cp, or write ./- for a file")
			}
			return transferArgs(command, args)
		},
	}, func(s *fileops.Session, out *console, args []string) {
		defer limitMemory(s)()
		if verbose {
			o.Done = out.transferred
		}
		s.Move(args[:len(args)-1], args[len(args)-1], o)
	})
	flags := command.Flags()
	flags.BoolP("force", "f", false, "accepted and ignored, as mv never asks")
	flags.BoolVarP(&o.NoClobber, "no-clobber", "n", false, "leave existing files alone")
	flags.BoolVarP(&verbose, "verbose", "v", false, "print what is moved")
	return command
}

// transferArgs wants a URL among the operands, so that a mistyped one is not taken for a local name.
func transferArgs(command *cobra.Command, args []string) error {
	if len(args) < 2 {
		return errors.New("name a source and a destination")
	}
	urls := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return !client.IsURL(arg) })
	if len(urls) == 0 {
		return errors.New("no operand is a URL: write nfs://HOST[:PORT]/PATH or HOST:/PATH")
	}
	return urlArgs(command, urls)
}

// addRecursive adds both -r and -R.
func addRecursive(command *cobra.Command, value *bool, usage string) {
	command.Flags().BoolVarP(value, "recursive", "r", false, usage+" (also -R)")
	command.Flags().BoolVarP(value, "R", "R", false, "")
	command.Flags().Lookup("R").Hidden = true
}

func (c *console) transferred(from, to string) {
	fmt.Fprintf(c, "%s -> %s\n", c.name(from), c.name(to))
}
