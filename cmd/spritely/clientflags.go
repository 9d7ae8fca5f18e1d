package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// choice is a flag that takes one of a few words.
type choice struct {
	value string
	words []string
}

func (c *choice) Type() string   { return strings.Join(c.words, "|") }
func (c *choice) String() string { return c.value }

func (c *choice) Set(word string) error {
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("choose one of %s", strings.Join(c.words, ", "))
	}
	c.value = word
	return nil
}

func (c *choice) register(command *cobra.Command, name, usage string) {
	command.Flags().Var(c, name, usage)
	// This fails only for a flag that does not exist.
	_ = command.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(c.words, cobra.ShellCompDirectiveNoFileComp))
}

// clientFlags is the flags of every command that mounts an export.
type clientFlags struct {
	command             *cobra.Command
	protocol, transport choice
	timeout, leaseTerm  time.Duration
	recoveryDir         string
	uid, gid            uint32
	cache               byteSize
}

func addClientFlags(command *cobra.Command) *clientFlags {
	f := &clientFlags{
		command:   command,
		protocol:  choice{string(client.Auto), []string{string(client.Auto)}},
		transport: choice{words: []string{"tcp", "udp"}},
		cache:     client.DefaultCacheBytes,
	}
	for _, protocol := range client.Protocols() {
		f.protocol.words = append(f.protocol.words, string(protocol))
	}
	f.protocol.register(command, "proto", "the protocol; auto takes the best that the server has")
	f.transport.register(command, "transport", "the transport (default tcp, or else udp)")
	flags := command.Flags()
	flags.DurationVar(&f.timeout, "timeout", client.DefaultTimeout, "how long to wait for each answer")
	flags.Uint32Var(&f.uid, "uid", 0, "the user `ID` to send (default yours)")
	flags.Uint32Var(&f.gid, "gid", 0, "the group `ID` to send (default yours)")
	flags.Var(&f.cache, "cache-size", "the most memory for each export's cache")
	flags.Lookup("cache-size").DefValue = humanSize(client.DefaultCacheBytes)
	flags.DurationVar(&f.leaseTerm, "lease-term", 30*time.Second, "how long a lease to ask for under nqnfs, from 1s to 1m")
	flags.StringVar(&f.recoveryDir, "recovery-dir", "", "the `DIR` for delayed writes that cannot be sent (default ~/.local/state/spritely/recovered)")
	_ = command.MarkFlagDirname("recovery-dir") // fails only for a flag that does not exist
	return f
}

// options returns what the flags ask for, or an error of usage.
func (f *clientFlags) options() (client.Options, error) {
	if f.timeout <= 0 {
		return client.Options{}, errors.New("--timeout must be above zero")
	}
	if f.cache < 1<<20 || f.cache > 1<<40 {
		return client.Options{}, errors.New("--cache-size must be from 1M to 1T")
	}
	if f.leaseTerm < time.Second || f.leaseTerm > time.Minute {
		return client.Options{}, errors.New("--lease-term must be from 1s to 1m")
	}
	options := client.Options{
		LeaseTerm:   f.leaseTerm,
		RecoveryDir: f.recoveryDir,
		Protocol:    client.Protocol(f.protocol.value),
		Transport:   f.transport.value,
		Timeout:     f.timeout,
		CacheBytes:  int64(f.cache),
	}
	if given := f.command.Flags().Changed; given("uid") || given("gid") {
		machine, _ := os.Hostname() // servers accept an empty name
		who := &sunrpc.AuthSys{Machine: machine, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
		if given("uid") {
			who.UID = f.uid
		}
		if given("gid") {
			who.GID = f.gid
		}
		options.Credential = who
	}
	return options, nil
}
