package traffic

import (
	"errors"
	"net/netip"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Filter picks the messages that pass every kind of test it has. Of several
// values of one kind, any will do. The zero value picks all.
type Filter struct {
	Errors bool          // calls that failed, are malformed or went unanswered
	Slow   time.Duration // calls that took at least this long, or went unanswered

	hosts, programs, procedures, paths []test
}

type test func(*capture.Message) bool

// AddHost picks messages from or to an address, a network or ADDRESS:PORT.
func (f *Filter) AddHost(host string) error {
	var port uint16
	network, err := netip.ParsePrefix(host)
	if err != nil {
		address, err := netip.ParseAddr(strings.Trim(host, "[]"))
		if err != nil {
			end, err := netip.ParseAddrPort(host)
			if err != nil {
				return errors.New("write an address such as 10.0.0.7, 10.0.0.7:2049 or 10.0.0.0/24; names are not looked up")
			}
			address, port = end.Addr(), end.Port()
		}
		address = address.Unmap()
		network = netip.PrefixFrom(address, address.BitLen())
	}
	has := func(end netip.AddrPort) bool {
		return network.Contains(end.Addr().Unmap()) && (port == 0 || port == end.Port())
	}
	f.hosts = append(f.hosts, func(m *capture.Message) bool { return has(m.Src) || has(m.Dst) })
	return nil
}

// AddProgram picks a program by name or number, with or without a version: nfs,
// nfs3, nfs.3, 100003 or 100003.3.
func (f *Filter) AddProgram(program string) error {
	name, suffix, versioned := strings.Cut(strings.ToLower(program), ".")
	if letters := strings.TrimRight(name, "0123456789"); !versioned && letters != "" && letters != name {
		name, suffix, versioned = letters, name[len(letters):], true
	}
	version, err := strconv.ParseUint(strings.TrimPrefix(suffix, "v"), 10, 32)
	if name == "" || versioned && err != nil {
		return errors.New("write a name or number such as nfs, nfs3, mount or 100003.3")
	}
	if name == "nfsv" {
		name = "nfs"
	}
	number, err := strconv.ParseUint(name, 10, 32)
	numeric := err == nil
	f.programs = append(f.programs, func(m *capture.Message) bool {
		if m.Marks&capture.NoCall != 0 || versioned && m.Version != uint32(version) {
			return false
		}
		if numeric {
			return m.Program == uint32(number)
		}
		return m.ProgramName == name || programName(m) == name
	})
	return nil
}

// AddProcedure picks a procedure by name, in any case, or by number.
func (f *Filter) AddProcedure(procedure string) error {
	if number, err := strconv.ParseUint(procedure, 10, 32); err == nil {
		f.procedures = append(f.procedures, func(m *capture.Message) bool {
			return m.Marks&capture.NoCall == 0 && m.Number == uint32(number)
		})
		return nil
	}
	name := strings.ToUpper(procedure)
	if !isProcedure(name) {
		return errors.New("no procedure has that name; write one such as READ or LOOKUP, or a number")
	}
	f.procedures = append(f.procedures, func(m *capture.Message) bool { return m.Procedure != nil && m.Procedure.Name == name })
	return nil
}

// programs have every name of a procedure between them.
var programs = []*sunrpc.Program{
	nfsv2.Program, nfsv3.Program, snfs.Program, nqnfs.Program, extension.Program,
	mount.V2.Program, mount.V3.Program, portmap.V2.Program, portmap.V4.Program,
}

func isProcedure(name string) bool {
	for _, program := range programs {
		for procedure := range program.Procedures() {
			if procedure.Name == name {
				return true
			}
		}
	}
	return false
}

// AddPath picks the files that match a pattern of [path.Match] or are spelled like
// it, and all below them. Without a leading slash it matches at any depth.
func (f *Filter) AddPath(pattern string) error {
	if pattern == "" {
		return errors.New("write a path such as /srv/src, or a pattern such as '*.o'")
	}
	pattern = path.Clean(pattern)
	f.paths = append(f.paths, func(m *capture.Message) bool {
		return matchPath(pattern, m.Path) || matchPath(pattern, m.NewPath)
	})
	return nil
}

func matchPath(pattern, name string) bool {
	if pattern == "/" {
		return strings.HasPrefix(name, "/")
	}
	depth := strings.Count(pattern, "/") + 1
	for name != "" {
		start := firstElements(name, depth)
		if matched, _ := path.Match(pattern, start); matched || pattern == start {
			return true
		}
		if pattern[0] == '/' {
			break
		}
		_, name, _ = strings.Cut(name, "/")
	}
	return false
}

func firstElements(name string, count int) string {
	for i := range len(name) {
		if name[i] == '/' {
			if count--; count == 0 {
				return name[:i]
			}
		}
	}
	return name
}

func (f *Filter) matches(m *capture.Message) bool {
	return passes(m, f.hosts) && passes(m, f.programs) && passes(m, f.procedures) && passes(m, f.paths)
}

func passes(m *capture.Message, tests []test) bool {
	return tests == nil || slices.ContainsFunc(tests, func(t test) bool { return t(m) })
}

func (f *Filter) needsOutcome() bool { return f.Errors || f.Slow > 0 }

func (f *Filter) matchesOutcome(m *capture.Message) bool {
	if m.Kind == capture.Unanswered {
		return true
	}
	failed := m.Err != nil || m.Marks&capture.Malformed != 0
	return (failed || !f.Errors) && (f.Slow == 0 || m.Latency >= f.Slow)
}
