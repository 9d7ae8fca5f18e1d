package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// idleOptions have no effect here. An entry that ends in "=" takes a value.
var idleOptions = []string{
	// These are for mount(8) and systemd.
	"defaults", "auto", "noauto", "nofail", "_netdev", "user", "user=", "nouser", "users", "owner", "group", "comment=",
	// The server keeps the access times.
	"atime", "noatime", "diratime", "nodiratime", "relatime", "norelatime", "strictatime", "nostrictatime", "lazytime", "nolazytime",
	// These ask for what is so anyway.
	"dirsync", "fg", "intr", "nointr", "nolock", "noacl", "ac", "cto",
	// These are settled with the server.
	"rsize=", "wsize=", "rdirplus", "nordirplus", "mountproto=", "mountvers=",
}

// optionAliases are options that stand for a flag with a value.
var optionAliases = map[string][2]string{
	"rw": {"ro", "false"}, "hard": {"soft", "false"},
	"tcp": {"transport", "tcp"}, "proto=tcp": {"transport", "tcp"},
	"udp": {"transport", "udp"}, "proto=udp": {"transport", "udp"},
	"vers=2": {"proto", "nfs2"}, "nfsvers=2": {"proto", "nfs2"},
	"vers=3": {"proto", "nfs3"}, "nfsvers=3": {"proto", "nfs3"},
}

// kernelOptions gives, for each option that the kernel takes, the one that undoes it.
var kernelOptions = map[string]string{"suid": "nosuid", "dev": "nodev", "noexec": "exec", "sync": "async", "default_permissions": ""}

var errUnknownOption = errors.New("it is not known; remove it, or give -s to ignore such options")

// retries is the patience of a soft mount, as mount.nfs counts it.
type retries struct {
	tenths, resends uint16
	given           bool
}

// applyOptions applies each -o, in order and over the flags.
func (f *mountFlags) applyOptions() error {
	var options []string
	for _, list := range f.lists {
		split, err := splitOptions(list)
		if err != nil {
			return err
		}
		options = append(options, split...)
	}
	patience := retries{tenths: 600, resends: 2}
	sloppy := f.sloppy || slices.Contains(options, "sloppy")
	for _, option := range options {
		if err := f.applyOption(option, &patience); err != nil && (!sloppy || !errors.Is(err, errUnknownOption)) {
			return fmt.Errorf("mount option %q: %w", option, err)
		}
	}
	// On a hard mount a short timeo is common, and must not make unmounting give up early.
	if patience.given && f.soft && !f.command.Flags().Changed("timeout") {
		f.timeout = time.Duration(patience.tenths) * (time.Duration(patience.resends) + 1) * (time.Second / 10)
	}
	return nil
}

func (f *mountFlags) applyOption(option string, patience *retries) error {
	name, value, hasValue := strings.Cut(option, "=")
	if alias, ok := optionAliases[option]; ok {
		return f.setFlag(alias[0], alias[1], true)
	}
	if f.applyKernelOption(option) || isIdleOption(option) {
		return nil
	}
	switch name {
	case "port":
		return parseNumber(&f.port, value, 0)
	case "timeo":
		patience.given = true
		return parseNumber(&patience.tenths, value, 1)
	case "retrans":
		patience.given = true
		return parseNumber(&patience.resends, value, 0)
	case "vers", "nfsvers":
		return errors.New("choose 2 or 3, or leave it out for the best protocol that the server has")
	case "sec":
		if !slices.Contains(strings.Split(value, ":"), "sys") {
			return errors.New("only sec=sys is supported")
		}
		return nil
	case "remount":
		return errors.New("a mount cannot be changed; unmount it and mount it again")
	case "bg":
		return fmt.Errorf("%w; nofail keeps a boot from waiting for the server", errUnknownOption)
	case "noac", "actimeo", "lookupcache":
		return fmt.Errorf("%w; under nqnfs and snfs nothing cached is stale", errUnknownOption)
	}
	return f.setFlag(strings.ReplaceAll(name, "_", "-"), value, hasValue)
}

func (f *mountFlags) applyKernelOption(option string) (known bool) {
	for on, off := range kernelOptions {
		if option != on && option != off {
			continue
		}
		f.mount.Kernel = slices.DeleteFunc(f.mount.Kernel, func(given string) bool { return given == on })
		if option == on {
			f.mount.Kernel = append(f.mount.Kernel, on)
		}
		return true
	}
	return false
}

func isIdleOption(option string) bool {
	if name, _, hasValue := strings.Cut(option, "="); hasValue {
		option = name + "="
	}
	return slices.Contains(idleOptions, option) || strings.HasPrefix(option, "x-") || strings.HasPrefix(option, "X-")
}

func (f *mountFlags) setFlag(name, value string, hasValue bool) error {
	flag := f.command.Flags().Lookup(name)
	if flag == nil || name == "options" || name == "help" {
		return errUnknownOption
	}
	if !hasValue {
		if value = flag.NoOptDefVal; value == "" {
			return errors.New("it needs a value")
		}
	}
	flag.Changed = true
	return flag.Value.Set(value)
}

func parseNumber(to *uint16, text string, least uint64) error {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil || n < least {
		return fmt.Errorf("write a number from %d to 65535", least)
	}
	*to = uint16(n)
	return nil
}

// splitOptions cuts a list at the commas outside double quotes, as mount(8) does.
func splitOptions(list string) ([]string, error) {
	quoted := false
	var options []string
	for start, i := 0, 0; i <= len(list); i++ {
		switch {
		case i == len(list) || list[i] == ',' && !quoted:
			if option := strings.ReplaceAll(list[start:i], `"`, ""); option != "" {
				options = append(options, option)
			}
			start = i + 1
		case list[i] == '"':
			quoted = !quoted
		}
	}
	if quoted {
		return nil, fmt.Errorf("the mount options %q have a quote that is not closed", list)
	}
	return options, nil
}
