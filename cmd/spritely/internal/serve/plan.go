package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/exports"
	"github.com/spritely-nfs/spritely/server"
)

// plan returns what the options or the exports file ask for, without backends.
func plan(o Options) ([]server.Export, error) {
	if o.Ivy.Location != "" {
		return []server.Export{{Path: "/", Rules: rulesOf(o)}}, nil
	}
	if o.ExportsFile == "" {
		return planDir(o)
	}
	file, err := exports.Load(o.ExportsFile)
	if err != nil {
		return nil, err
	}
	for _, warning := range file.Warnings {
		o.Logger.Warn(warning.Error())
	}
	var planned []server.Export
	for _, e := range file.Exports {
		if err := checkDir(e.Path); err != nil {
			return nil, &exports.Problem{File: o.ExportsFile, Line: e.Line, Err: err}
		}
		export := server.Export{Path: e.Path, FSID: e.FSID}
		for _, rule := range e.Rules {
			export.Rules = append(export.Rules, server.Rule(rule))
		}
		planned = append(planned, export)
	}
	return planned, nil
}

func planDir(o Options) ([]server.Export, error) {
	dir, err := filepath.Abs(o.Dir)
	if err != nil {
		return nil, err
	}
	if err := checkDir(dir); err != nil {
		return nil, err
	}
	return []server.Export{{Path: dir, Rules: rulesOf(o)}}, nil
}

func rulesOf(o Options) (rules []server.Rule) {
	rule := server.Rule{ReadWrite: o.ReadWrite, NoRootSquash: o.NoRootSquash}
	if anonymousIsUs(o) {
		rule.AnonUID, rule.AnonGID = new(uint32(os.Geteuid())), new(uint32(os.Getegid()))
	}
	for _, hosts := range slices.Concat(o.Allow, []string{"127.0.0.0/8", loopback6}) {
		if rule.Hosts = hosts; !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	return rules
}

// anonymousIsUs reports whether a client's root acts as the user running the
// server. As nobody, it could not write to that user's directory.
func anonymousIsUs(o Options) bool {
	return o.ExportsFile == "" && o.Ivy.Location == "" && o.ReadWrite && os.Geteuid() != 0
}

func checkDir(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !utf8.ValidString(dir):
		return fmt.Errorf("cannot export %q: it does not exist, and its name is not UTF-8; if it is in an exports file, save that as UTF-8", dir)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("cannot export %q: it does not exist; create it or correct the path", dir)
	case err != nil:
		return fmt.Errorf("cannot export %q: %w", dir, errors.Unwrap(err))
	case !info.IsDir():
		return fmt.Errorf("cannot export %q: it is not a directory; export %q, which holds it", dir, filepath.Dir(dir))
	case dir == "/":
		return errors.New(`cannot export "/": the server's state must stay outside every export; export the directories below it`)
	}
	return nil
}

// exposed returns the directories of this host that others can read.
func exposed(o Options, list []server.Export) []string {
	if o.Ivy.Location != "" {
		return []string{o.Ivy.Location}
	}
	var paths []string
	for _, e := range list {
		paths = append(paths, e.Path)
	}
	return paths
}

// remoteHosts returns the client specifications that reach beyond loopback.
func remoteHosts(list []server.Export) []string {
	var remote []string
	for _, e := range list {
		for _, rule := range e.Rules {
			if !isLoopback(rule.Hosts) {
				remote = append(remote, rule.Hosts)
			}
		}
	}
	return remote
}

func isLoopback(hosts string) bool {
	if network, err := netip.ParsePrefix(hosts); err == nil {
		return network.Masked().Addr().IsLoopback() && network.Bits() >= 8
	}
	host, mask, masked := strings.Cut(hosts, "/")
	if addr, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return addr.IsLoopback() && (!masked || strings.HasPrefix(mask, "255."))
	}
	return strings.EqualFold(hosts, "localhost")
}
