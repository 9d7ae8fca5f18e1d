package server

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/internal/hosts"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/server/internal/handle"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Nobody is the anonymous user and group, unless a [Rule] names others.
const Nobody = 65534

const (
	maxExports        = 4096
	maxRulesPerExport = 4096
	minHandleKey      = 16
	resolveTimeout    = 30 * time.Second // for all the host names of an export list
)

// Export is a file system on offer.
type Export struct {
	// Path is what clients mount; "/" if empty. The only export can be mounted as "/" too.
	Path string

	FS vfs.FS

	// FSID is the export's identity in file handles; Path if empty. With it set,
	// handles survive a change of Path.
	FSID string

	// HandleKey, if set, signs file handles in place of the state directory's secret.
	// Servers with the same key and FSID accept each other's. It has at least 16 bytes.
	HandleKey []byte

	// Rules say who may do what. Of those that match a caller, one for a single host
	// comes before a network, then a wildcard, then "*"; and among equals, the first.
	// No rules is like one Rule with no field set.
	Rules []Rule
}

// Rule is the access that some hosts have to an export. The zero value is
// read-only access from loopback, with root squashed.
type Rule struct {
	// Hosts is a client of exports(5): "*", a name, a name with wildcards, an address,
	// or a network such as "192.0.2.0/24" or "192.0.2.0/255.255.255.0". Empty means loopback.
	Hosts string

	ReadWrite bool

	// Async answers before changes reach stable storage, so a crash can lose them.
	Async bool

	// Secure demands a source port below 1024.
	Secure bool

	// NoRootSquash lets user and group 0 be themselves, and AllSquash makes every
	// caller anonymous.
	NoRootSquash, AllSquash bool

	// AnonUID and AnonGID are the anonymous user and group. Nil means Nobody.
	AnonUID, AnonGID *uint32

	// NoReadDirPlus refuses NFSv3's READDIRPLUS, so that clients list names alone.
	NoReadDirPlus bool
}

// exportTable is the export list as calls use it. It never changes.
type exportTable struct {
	all          []*export // longest path first
	byTag        map[handle.Tag][]*export
	hasWildcards bool
}

type export struct {
	path   string
	parts  []string // of path
	fs     vfs.FS
	traits vfs.Traits
	id     uint64 // a hash of the FSID
	signer *handle.Signer
	rules  []rule // in order of precedence
	clock  fileClock
}

// wireID is the fsid in attributes. It has 31 bits, which every client can hold.
func (e *export) wireID() uint32 { return uint32(e.id >> 33) }

type rule struct {
	Rule
	pattern   hosts.Pattern
	anonymous identity
}

// SetExports replaces the export list. It takes effect on the next call, whatever
// clients have mounted. After an error the old list stands.
func (s *Server) SetExports(exports []Export) error {
	if len(exports) > maxExports {
		return fmt.Errorf("%d exports are over the limit of %d", len(exports), maxExports)
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveTimeout)
	defer cancel()
	table := &exportTable{byTag: make(map[handle.Tag][]*export)}
	for _, spec := range exports {
		e, err := s.newExport(ctx, spec)
		if err == nil {
			err = table.add(e)
		}
		if err != nil {
			return fmt.Errorf("export %q: %w", spec.Path, err)
		}
	}
	slices.SortStableFunc(table.all, func(a, b *export) int { return cmp.Compare(len(b.parts), len(a.parts)) })
	s.exports.Store(table)
	return nil
}

func (s *Server) newExport(ctx context.Context, spec Export) (*export, error) {
	switch {
	case spec.FS == nil:
		return nil, errors.New("it has no file system")
	case spec.Path != "" && !path.IsAbs(spec.Path):
		return nil, errors.New("the path must begin with a slash")
	case len(spec.Path) > mount.MaxPath:
		return nil, fmt.Errorf("the path is over %d bytes", mount.MaxPath)
	case len(spec.Rules) > maxRulesPerExport:
		return nil, fmt.Errorf("it has over %d rules", maxRulesPerExport)
	case spec.HandleKey != nil && len(spec.HandleKey) < minHandleKey:
		return nil, fmt.Errorf("its handle key is under %d bytes", minHandleKey)
	}
	secret := s.secret
	if spec.HandleKey != nil {
		secret = slices.Clone(spec.HandleKey)
	}
	e := &export{path: path.Clean("/" + spec.Path), fs: spec.FS, traits: spec.FS.Traits()}
	e.parts = splitPath(e.path)
	fsid := cmp.Or(spec.FSID, e.path)
	digest := sha256.Sum256([]byte(fsid))
	e.id, e.signer = binary.BigEndian.Uint64(digest[:]), handle.NewSigner(secret, fsid)

	if len(spec.Rules) == 0 {
		spec.Rules = []Rule{{}}
	}
	for _, r := range spec.Rules {
		patterns := []string{r.Hosts}
		if r.Hosts == "" {
			patterns = []string{"127.0.0.0/8", "::1/128"}
		}
		for _, r.Hosts = range patterns {
			pattern, err := hosts.Parse(r.Hosts)
			if err == nil {
				err = pattern.Resolve(ctx, s.resolver)
			}
			if err != nil {
				return nil, err
			}
			e.rules = append(e.rules, rule{r, pattern, identity{uid: valueOr(r.AnonUID, Nobody), gid: valueOr(r.AnonGID, Nobody)}})
		}
	}
	slices.SortStableFunc(e.rules, func(a, b rule) int { return cmp.Compare(a.pattern.Kind, b.pattern.Kind) })
	return e, nil
}

func splitPath(p string) []string {
	return slices.DeleteFunc(strings.Split(p, "/"), func(part string) bool { return part == "" || part == "." })
}

func (t *exportTable) add(e *export) error {
	for _, other := range t.all {
		if other.path == e.path {
			return errors.New("it is listed twice")
		}
		if other.id == e.id {
			return fmt.Errorf("it has the same fsid as %q", other.path)
		}
	}
	t.all = append(t.all, e)
	t.byTag[e.signer.Tag()] = append(t.byTag[e.signer.Tag()], e)
	for _, r := range e.rules {
		t.hasWildcards = t.hasWildcards || r.pattern.Kind == hosts.Wildcard
	}
	return nil
}

// byID returns an export, or nil.
func (t *exportTable) byID(id uint64) *export {
	for _, e := range t.all {
		if e.id == id {
			return e
		}
	}
	return nil
}

// exportOf returns the export that signed h, or nil.
func (t *exportTable) exportOf(h handle.Handle) *export {
	for _, e := range t.byTag[h.Tag()] {
		if e.signer.Verify(h) {
			return e
		}
	}
	return nil
}

// ruleFor returns the rule that applies to a host, or nil if it is not allowed.
func (s *Server) ruleFor(e *export, host netip.Addr) *rule {
	names := func() []string {
		names, _ := s.hostNames.Cached(host)
		return names
	}
	for i := range e.rules {
		if e.rules[i].pattern.Match(host, names) {
			return &e.rules[i]
		}
	}
	return nil
}

// knows reports whether any export admits the host.
func (s *Server) knows(host netip.Addr) bool {
	return host.IsLoopback() ||
		slices.ContainsFunc(s.exports.Load().all, func(e *export) bool { return s.ruleFor(e, host) != nil })
}

// admit prepares for every call, of any program.
func (s *Server) admit(req *sunrpc.Request) error {
	host := req.Remote.Addr()
	if s.exports.Load().hasWildcards {
		if _, fresh := s.hostNames.Cached(host); !fresh {
			if req.Wait(func() { s.hostNames.Refresh(req.Context(), host) }) != nil {
				return sunrpc.ErrNoReply
			}
		}
	}
	if req.Transport == sunrpc.UDP && !s.knows(host) {
		req.LimitReply(req.Size)
	}
	return nil
}
