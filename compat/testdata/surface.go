package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// An overlay adds this file to cmd/spritely, since --help shows neither types nor hidden flags.
func init() {
	taggedCommands = append(taggedCommands, &cobra.Command{
		Use: "surface",
		Run: func(command *cobra.Command, _ []string) {
			root := command.Root()
			root.RemoveCommand(command)
			root.InitDefaultVersionFlag()
			printSurface(root.Name(), root)
		},
	})
}

// printSurface prints one promise to a line, so that additions change no line.
func printSurface(path string, command *cobra.Command) {
	fmt.Println(path)
	command.InitDefaultHelpFlag() // also merges the inherited flags
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		name := path + " --" + flag.Name
		fmt.Println(name)
		for word := range strings.SplitSeq(flag.Value.Type(), "|") {
			fmt.Println(name, "takes", word)
		}
		if flag.Shorthand != "" {
			fmt.Println(name, "is -"+flag.Shorthand)
		}
		if flag.NoOptDefVal == "" {
			fmt.Println(name, "takes the next argument")
		} else {
			fmt.Println(name, "alone means", flag.NoOptDefVal)
		}
	})
	for _, child := range command.Commands() {
		for _, name := range append([]string{child.Name()}, child.Aliases...) {
			printSurface(path+" "+name, child)
		}
	}
}
