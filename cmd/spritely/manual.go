//go:build manual

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// make dist builds with the tag "manual" to write the man pages, so the
// generator and its Markdown parser stay out of the shipped binary.
func init() {
	taggedCommands = append(taggedCommands, &cobra.Command{
		Use:    "manual DIR",
		Short:  "Write a man page for each command",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			root := command.Root()
			root.DisableAutoGenTag = true
			root.InitDefaultVersionFlag()
			header := &doc.GenManHeader{Section: "1", Source: "Spritely " + stampedVersion, Manual: "Spritely Manual"}
			return failed(doc.GenManTree(root, header, args[0]))
		},
	})
}
