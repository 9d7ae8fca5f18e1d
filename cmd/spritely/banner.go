package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/serve"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/server"
)

// banner says what is exported, to whom, and how to mount it.
func banner(s serve.Summary) string {
	var b strings.Builder
	for _, export := range s.Exports {
		fmt.Fprintf(&b, "Exporting %s\n", text.Escape(export.Path))
		var hosts []string
		for i, rule := range export.Rules {
			hosts = append(hosts, text.Escape(rule.Hosts))
			if i+1 == len(export.Rules) || access(export.Rules[i+1]) != access(rule) {
				fmt.Fprintf(&b, "  to %s (%s)\n", strings.Join(hosts, ", "), access(rule))
				hosts = nil
			}
		}
	}
	fmt.Fprintf(&b, "Listening on %s (TCP and UDP)\n", strings.Join(s.Addresses, ", "))
	fmt.Fprintf(&b, "Portmapper: %s\n", cmp.Or(s.Portmapper, "none"))
	fmt.Fprintf(&b, "State: %s\n", text.Escape(s.StateDir))
	if s.MetricsURL != "" {
		fmt.Fprintf(&b, "Metrics: %s\n", s.MetricsURL)
	}
	for _, note := range s.Notes {
		fmt.Fprintf(&b, "Note: %s\n", text.Escape(note))
	}
	howToMount := func(heading string, version int) {
		fmt.Fprintln(&b, heading)
		for _, export := range s.Exports {
			fmt.Fprintf(&b, "  %s\n", mountLine(s, export.Path, version))
		}
	}
	howToMount("\nTo mount on Linux, as root:", 3)
	howToMount("Or with NFS version 2, which mount.nfs refuses:", 2)
	return b.String()
}

func access(rule server.Rule) string {
	words := []string{"read-only", "root squashed"}
	if rule.ReadWrite {
		words[0] = "read-write"
	}
	if rule.AllSquash {
		words[1] = "all users squashed"
	} else if rule.NoRootSquash {
		words[1] = "root not squashed"
	}
	if rule.Async {
		words = append(words, "async")
	}
	if rule.Secure {
		words = append(words, "source ports below 1024")
	}
	return strings.Join(words, ", ")
}

// mountLine is the one place that knows how a client mounts this server.
func mountLine(s serve.Summary, path string, version int) string {
	command, host, options := "mount", s.Host, "nolock"
	transport := "tcp"
	if strings.Contains(host, ":") {
		host, transport = "["+host+"]", "proto=tcp6"
	}
	switch {
	case version == 2:
		command, options = "busybox mount -i", "vers=2,"+transport+",nolock"
	case s.Portmapper == "": // whatever is left out, mount.nfs asks the portmapper for
		options = "vers=3," + transport + ",nolock"
	}
	if s.Portmapper == "" {
		options += fmt.Sprintf(",port=%d,mountport=%[1]d", s.Port)
	}
	return fmt.Sprintf("%s -t nfs -o %s %s /mnt", command, options, text.ShellWord(host+":"+path))
}
