// Spritely serves directories over NFS, and uses and inspects NFS servers.
//
// Results go to standard output and logs to standard error. The exit status is
// 0 when done, 1 on failure and 2 for bad usage.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// system is the well-known places that the commands use. Tests have their own.
type system struct {
	portmapPort, nfsPort int
	dialPortmapper       func(context.Context) (*sunrpc.Client, error)
	varTmp               string
}

// taggedCommands are those that a build tag adds.
var taggedCommands []*cobra.Command

func main() {
	if helper := helpers[filepath.Base(os.Args[0])]; helper != nil {
		os.Exit(runHelper(helper(), os.Args[1:], os.Stdout, os.Stderr))
	}
	host := system{portmap.Port, nfsv2.Port, portmap.DialLocal, "/var/tmp"}
	os.Exit(run(context.Background(), host, os.Args[1:], os.Stdout, os.Stderr))
}

// run runs a command line and returns its exit status.
func run(ctx context.Context, host system, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "spritely",
		Short:         "Serve directories over NFS, and use and inspect NFS servers",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(serveCommand(host), infoCommand(host), mountCommand(), benchCommand(), decodeCommand(), captureCommand(), conformCommand(), ivyCommand())
	root.AddCommand(lsCommand(), statCommand(), catCommand(), cpCommand(), mvCommand(), rmCommand(), mkdirCommand(), dfCommand())
	root.AddCommand(taggedCommands...)
	return execute(ctx, root, args, stdout, stderr)
}

func execute(ctx context.Context, root *cobra.Command, args []string, stdout, stderr io.Writer) int {
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, failed(errReported)) {
		fmt.Fprintln(stderr, "spritely:", err)
	}
	if errors.As(err, new(failedError)) {
		return 1
	}
	fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	return 2
}

// failedError marks an error in doing the work. Any other is one of usage.
type failedError struct{ error }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failedError{err}
}
