package conformance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// groups are the first parts of IDs, in the order in which they run.
var groups = []string{"rpc", "portmap", "mount1", "mount3", "nfs2", "nfs3", "snfs", "nqnfs", "spritely"}

var (
	allProtocols  = []string{"nfs2", "nfs3", "snfs", "nqnfs"}
	allTransports = []string{"tcp", "udp"}
)

// maxSilences is how many checks in a row may get no reply at all before the server is taken for dead.
const maxSilences = 12

func (c *Check) group() string {
	group, _, _ := strings.Cut(c.ID, ".")
	return group
}

// isFor reports whether a check matters to a server of one of those protocols.
func (c *Check) isFor(protocols []string) bool {
	switch group := c.group(); group {
	case "rpc", "portmap":
		return true
	case "mount1":
		return slices.ContainsFunc(protocols, func(p string) bool { return p != "nfs3" })
	case "mount3":
		return slices.Contains(protocols, "nfs3")
	case "spritely":
		return slices.Contains(protocols, "snfs") || slices.Contains(protocols, "nqnfs")
	default:
		return slices.Contains(protocols, group)
	}
}

// Checks returns the checks that the options pick, or what is wrong with the options.
func (o Options) Checks() ([]Check, error) {
	o, err := o.completed()
	if err != nil {
		return nil, err
	}
	return o.picked(), nil
}

func (o Options) picked() []Check {
	return slices.DeleteFunc(Checks(), func(c Check) bool {
		return !c.isFor(o.Protocols) || o.Run != nil && !o.Run.MatchString(c.ID) || c.only != "" && !slices.Contains(o.Transports, c.only)
	})
}

// Run runs the checks, and calls report with each result. An error means that the
// server could not be checked to the end, or that the scratch directory is left behind;
// a check that fails is no error.
func Run(ctx context.Context, options Options, report func(Result)) (err error) {
	if options, err = options.completed(); err != nil {
		return err
	}
	s, err := openSite(ctx, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close(context.WithoutCancel(ctx))) }()
	silences := 0
	for _, check := range options.picked() {
		for _, transport := range options.Transports {
			if check.only != "" && check.only != transport {
				continue
			}
			result, silent := s.try(ctx, check, transport)
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			report(result)
			if silent {
				silences++
			} else if result.Outcome != Skip {
				silences = 0
			}
			if silences == maxSilences {
				return fmt.Errorf("the server has stopped answering; the checks after %s were not run", check.ID)
			}
		}
	}
	return nil
}

func (o Options) completed() (Options, error) {
	for _, choice := range []struct {
		given *[]string
		all   []string
	}{{&o.Protocols, allProtocols}, {&o.Transports, allTransports}} {
		if len(*choice.given) == 0 {
			*choice.given = choice.all
		}
		for _, word := range *choice.given {
			if !slices.Contains(choice.all, word) {
				return o, fmt.Errorf("%q is not one of %s", word, strings.Join(choice.all, ", "))
			}
		}
	}
	o.Protocols, o.Transports = slices.Compact(slices.Sorted(slices.Values(o.Protocols))), slices.Compact(slices.Sorted(slices.Values(o.Transports)))
	if o.Credential == nil {
		o.Credential = &sunrpc.AuthSys{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	}
	o.Timeout, o.Path = cmp.Or(o.Timeout, 5*time.Second), cmp.Or(o.Path, "/")
	return o, nil
}

// verdict ends a check early, by way of a panic that try recovers.
type verdict struct {
	outcome  Outcome
	reason   string
	mismatch *Mismatch
}

// trial is one run of a check.
type trial struct {
	*site
	ctx       context.Context
	check     Check
	transport string

	messages []Message
	sent     int
	heard    bool
	sockets  []net.Conn
	cleanups []func()
	home     *fixture
}

func (s *site) try(ctx context.Context, check Check, transport string) (result Result, silent bool) {
	t, start := &trial{site: s, ctx: ctx, check: check, transport: transport}, time.Now()
	v := t.guard(func() {
		if check.Slow && s.options.SkipSlow {
			t.skip("it is slow")
		}
		check.run(t)
	})
	result = Result{Check: check, Transport: transport, Outcome: v.outcome, Reason: v.reason, Mismatch: v.mismatch}
	if v.outcome == Fail {
		result.Messages = t.messages
	}
	for _, cleanup := range slices.Backward(t.cleanups) {
		t.guard(cleanup)
	}
	for _, socket := range t.sockets {
		socket.Close()
	}
	result.Duration = time.Since(start)
	return result, v.outcome == Fail && !t.heard && t.sent > 0
}

func (t *trial) guard(run func()) (v verdict) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case verdict:
			v = cause
		default:
			panic(cause)
		}
	}()
	run()
	return verdict{outcome: Pass}
}

func (t *trial) skip(format string, args ...any) {
	panic(verdict{outcome: Skip, reason: fmt.Sprintf(format, args...)})
}

// fail is for a fault that lies in no one field. Otherwise use the methods of field.
func (t *trial) fail(format string, args ...any) {
	panic(verdict{outcome: Fail, reason: fmt.Sprintf(format, args...)})
}

// cleanup runs at the end of the check, whatever its outcome, while its sockets are still open.
func (t *trial) cleanup(run func()) { t.cleanups = append(t.cleanups, run) }

func (t *trial) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-t.ctx.Done():
		t.skip("interrupted")
	}
}
