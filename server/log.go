package server

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server/internal/describe"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Refusal is a call that an export's rules did not permit.
type Refusal struct {
	Reason Reason
	Client netip.AddrPort
	Export string // its path
}

// Reason says which rule refused a call.
type Reason uint8

// The reasons.
const (
	HostNotAllowed Reason = iota + 1
	ReadOnlyExport
	RootSquashed
	UnreservedPort
)

var reasons = map[Reason]struct{ text, hint string }{
	HostNotAllowed: {"the host is not allowed", "add a Rule whose Hosts match it"},
	ReadOnlyExport: {"the export is read-only", "set Rule.ReadWrite"},
	RootSquashed:   {"root is treated as the anonymous user", "set Rule.NoRootSquash"},
	UnreservedPort: {"the source port is not below 1024", "clear Rule.Secure"},
}

func (r Reason) String() string { return reasons[r].text }

func (s *Server) logRefusal(refusal Refusal) {
	hint := reasons[refusal.Reason].hint
	if s.config.Hint != nil {
		hint = s.config.Hint(refusal)
	}
	s.notice(slog.LevelWarn, refusal.Client.Addr(), "refused: "+refusal.Reason.String(), "export", refusal.Export, "hint", hint)
}

// notice logs something that a peer can make happen as often as it likes.
func (s *Server) notice(level slog.Level, client netip.Addr, message string, attrs ...any) {
	allowed, suppressed := s.notices.allow(noticeKey{client, message})
	if !allowed {
		return
	}
	attrs = append([]any{"client", client}, attrs...)
	if suppressed > 0 {
		attrs = append(attrs, "suppressed_before", suppressed)
	}
	s.logger.Log(context.Background(), level, message, attrs...)
}

// In each period a notice is logged once for each client, up to a total.
const (
	noticePeriod     = time.Minute
	noticesPerPeriod = 30
)

type noticeKey struct {
	client  netip.Addr
	message string
}

type noticeLimiter struct {
	mu         sync.Mutex
	periodEnd  time.Time
	logged     map[noticeKey]bool
	suppressed int
}

func (l *noticeLimiter) allow(key noticeKey) (allowed bool, suppressed int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); now.After(l.periodEnd) {
		l.periodEnd, l.logged = now.Add(noticePeriod), make(map[noticeKey]bool)
	}
	if l.logged[key] || len(l.logged) == noticesPerPeriod {
		l.suppressed++
		return false, 0
	}
	l.logged[key] = true
	suppressed, l.suppressed = l.suppressed, 0
	return true, suppressed
}

func (s *Server) observe(event sunrpc.Event) {
	if event.Outcome == sunrpc.Refused {
		s.logVersionMismatch(&event)
	}
	if s.logger.Enabled(context.Background(), slog.LevelDebug) {
		s.logCall(&event)
	}
	if s.config.Observe != nil {
		s.config.Observe(event)
	}
}

func (s *Server) logVersionMismatch(event *sunrpc.Event) {
	mismatch, ok := errors.AsType[*sunrpc.AcceptError](event.Err)
	if !ok || mismatch.Status != sunrpc.ProgramMismatch || event.Version == 0 { // rpcinfo asks for 0 to learn the range
		return
	}
	if event.Program == nfsv2.Program.Number || event.Program == mount.ProgramNumber {
		s.notice(slog.LevelInfo, event.Remote.Addr(), "a client tried a version that is not served",
			"program", event.Program, "version", event.Version,
			"hint", "most clients step down by themselves; if this one fails, mount with vers=3 or vers=2")
	}
}

func (s *Server) logCall(event *sunrpc.Event) {
	attrs := []any{"client", event.Remote, "transport", event.Transport, "xid", event.XID}
	if event.Procedure != nil {
		attrs = append(attrs, "procedure", event.Procedure.String())
	} else {
		attrs = append(attrs, "program", event.Program, "version", event.Version, "procedure", event.Number)
	}
	if event.Sys != nil {
		attrs = append(attrs, "uid", event.Sys.UID)
	}
	attrs = append(attrs, "args", describe.Value(event.Args), "outcome", event.Outcome, "took", event.Duration)
	err := event.Err
	if result, ok := event.Result.(interface{ Err() error }); ok {
		err = result.Err()
	}
	if err != nil {
		attrs = append(attrs, "error", err)
	}
	s.logger.Debug("call", attrs...)
}
