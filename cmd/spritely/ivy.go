package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/serve"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/ivy"
)

func addEtcdFlags(command *cobra.Command, store *serve.Store) {
	flags := command.Flags()
	flags.StringVar(&store.CAFile, "etcd-ca", "", "reach etcd over TLS, and trust the authorities in this PEM `FILE`")
	flags.StringVar(&store.CertFile, "etcd-cert", "", "show etcd the client certificate in this PEM `FILE`")
	flags.StringVar(&store.KeyFile, "etcd-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&store.User, "etcd-user", "", "log in to etcd as `NAME`")
	flags.StringVar(&store.PasswordFile, "etcd-password-file", "", "read that user's password from `FILE` (default $"+serve.PasswordVariable+")")
}

// checkIvy finds the faults in the flags of serve that concern Ivy.
func checkIvy(command *cobra.Command, o *serve.Options, args []string) error {
	switch isIvy := command.Flags().Changed("ivy"); {
	case !isIvy && (o.Participant != "" || o.Ivy != serve.Store{}):
		return errors.New("--participant and the --etcd flags need --ivy STORE")
	case !isIvy:
		return nil
	case len(args) > 0 || o.ExportsFile != "":
		return errors.New("--ivy does not go with DIR or --exports: the store's file system is exported as /")
	case o.Participant == "":
		return errors.New("--ivy needs --participant NAME, which is this server's own for good")
	}
	if err := ivy.CheckName(o.Participant); err != nil {
		return err
	}
	return o.Ivy.Check()
}

func ivyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "ivy",
		Short: "Inspect a file system that several servers share",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(conflictsCommand())
	return command
}

func conflictsCommand() *cobra.Command {
	var store serve.Store
	var asJSON bool
	command := &cobra.Command{
		Use:   "conflicts STORE [ID [PATH]]",
		Short: "List the losers of concurrent updates, or retrieve one",
		Long: `List the conflicts in STORE, a directory or etcd://HOST:PORT,.../PREFIX, oldest first.

With an ID, write what lost to standard output, or to PATH, which must not exist.
A directory needs a PATH. The store is only read.`,
		Example: `  spritely ivy conflicts /srv/store
  spritely ivy conflicts /srv/store 3fa9c1d27b40 notes.lost`,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) < 1 || len(args) > 3:
				return errors.New("conflicts takes a STORE, and to retrieve one, its ID and perhaps a PATH")
			case len(args) > 1 && asJSON:
				return errors.New("--json is for the list: leave out the ID")
			case len(args) == 3 && args[2] == "":
				return errors.New("PATH is empty: leave it out to write to standard output")
			}
			store.Location = args[0]
			return store.Check()
		},
		RunE: func(command *cobra.Command, args []string) error {
			return failed(runConflicts(command, store, args[1:], asJSON))
		},
	}
	command.Flags().SortFlags = false
	command.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each conflict")
	addEtcdFlags(command, &store)
	return command
}

func runConflicts(command *cobra.Command, where serve.Store, args []string, asJSON bool) error {
	ctx, out := command.Context(), command.OutOrStdout()
	store, err := where.Open(ctx, false)
	if err != nil {
		return err
	}
	defer store.Close()
	files, err := ivy.New(ctx, store, ivy.Options{})
	if err != nil {
		return fmt.Errorf("cannot read %q: %w", where.Location, err)
	}
	defer files.Close()
	conflicts, err := files.Conflicts(ctx)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printConflictsJSON(out, conflicts)
	case len(args) == 0:
		return printConflicts(out, conflicts)
	}
	i := slices.IndexFunc(conflicts, func(c ivy.Conflict) bool { return c.ID == args[0] })
	switch {
	case i < 0:
		return fmt.Errorf("no conflict has the ID %q: leave it out to list them", args[0])
	case conflicts[i].Kind == ivy.Refused:
		return errors.New("that update was refused and had no effect, so there is nothing to retrieve")
	}
	loser, err := files.Open(ctx, conflicts[i].Object, vfs.ForReading)
	if err != nil {
		return err
	}
	defer loser.Close()
	if len(args) == 1 || args[1] == "-" {
		return printLoser(out, loser)
	}
	return saveLoser(args[1], loser, command.ErrOrStderr())
}

func printConflicts(out io.Writer, conflicts []ivy.Conflict) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(conflicts) > 0 {
		fmt.Fprintln(table, "ID\tTIME\tKIND\tLOSER\tPATH")
	}
	for _, c := range conflicts {
		fmt.Fprintf(table, "%s\t%s\t%v\t%s\t%s\n", c.ID, c.Time.UTC().Format(time.RFC3339), c.Kind, text.Escape(c.Loser), text.Escape(c.Path))
	}
	return table.Flush()
}

func printConflictsJSON(out io.Writer, conflicts []ivy.Conflict) error {
	for _, c := range conflicts {
		line := struct {
			ID        string `json:"id"`
			Time      string `json:"time"`
			Kind      string `json:"kind"`
			Loser     string `json:"loser"`
			Path      string `json:"path"`
			PathBytes []byte `json:"path_base64,omitempty"`
		}{ID: c.ID, Time: c.Time.UTC().Format(time.RFC3339Nano), Kind: c.Kind.String(), Loser: c.Loser, Path: c.Path}
		if !utf8.ValidString(c.Path) {
			line.PathBytes = []byte(c.Path)
		}
		if err := json.NewEncoder(out).Encode(line); err != nil {
			return err
		}
	}
	return nil
}
