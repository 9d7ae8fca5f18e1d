// Package conformance tells what an NFS server gets wrong, packet by packet.
//
// Each [Check] builds its own calls and reads the bytes of the replies, without the
// codecs of this module, so it can send what no client would and can say at which
// offset a reply is wrong.
//
// [Run] is safe to point at a server that matters. It changes nothing outside a
// scratch directory, which it creates and removes, and each check sends at most
// [MaxMessages] messages besides those that set up its files.
package conformance

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// MaxMessages is how many messages one check may send.
const MaxMessages = 1000

// Level says why a server should pass a check.
type Level string

// The levels.
const (
	Required Level = "required" // by the specification
	Expected Level = "expected" // by real clients
)

// Check is one thing that a server should do.
type Check struct {
	// ID never changes. Its first part is "rpc", "portmap", "mount1", "mount3",
	// "nfs2", "nfs3", "snfs", "nqnfs" or "spritely". The last is Spritely's extension
	// program, which is checked along with either of the two before it.
	ID     string
	Title  string
	Source string // the section of an RFC or a paper that it rests on
	Level  Level

	// Slow marks a check that waits for a lease to run out.
	Slow bool

	only string // "tcp" or "udp", if it applies to one transport
	run  func(*trial)
}

// catalogue has the checks of each file of this package, which adds them with register.
var catalogue []Check

func register(checks ...Check) struct{} {
	catalogue = append(catalogue, checks...)
	return struct{}{}
}

// Checks returns all checks, in the order in which they run.
func Checks() []Check {
	checks := slices.Clone(catalogue)
	slices.SortStableFunc(checks, func(a, b Check) int { return slices.Index(groups, a.group()) - slices.Index(groups, b.group()) })
	return checks
}

// Options says what to check.
type Options struct {
	Host string
	Port int    // of NFS; 0 means ask the portmapper
	Path string // a directory that can be mounted, in which the scratch directory is made

	// Protocols are any of "nfs2", "nfs3", "snfs" and "nqnfs", and Transports any of
	// "tcp" and "udp". By default all are tried, and those not served are skipped.
	Protocols, Transports []string

	// Run, if set, picks checks by ID. SkipSlow leaves out those marked Slow.
	Run      *regexp.Regexp
	SkipSlow bool

	// Credential is who to act as. The default is this process's user and group.
	Credential *sunrpc.AuthSys

	// Timeout is how long to wait for a reply. Default 5 s.
	Timeout time.Duration

	// Dial, if set, opens sockets in place of package net.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Outcome is what became of a check.
type Outcome string

// The outcomes.
const (
	Pass Outcome = "pass"
	Fail Outcome = "fail"
	Skip Outcome = "skip"
)

// Result is one check over one transport.
type Result struct {
	Check
	Transport string
	Outcome   Outcome
	Reason    string    // why it failed or was skipped
	Mismatch  *Mismatch // set if it failed on a message
	Messages  []Message // all that a failed check exchanged
	Duration  time.Duration
}

// Mismatch is a field of a reply that is not what it should be.
type Mismatch struct {
	Field          string
	Offset         int // within Received, or -1 if nothing came
	Expected, Got  string
	Sent, Received []byte // whole RPC messages, without record marks
}

func (m *Mismatch) String() string {
	if m.Offset < 0 {
		return fmt.Sprintf("%s: expected %s, got %s", m.Field, m.Expected, m.Got)
	}
	return fmt.Sprintf("%s at offset %d: expected %s, got %s", m.Field, m.Offset, m.Expected, m.Got)
}

// Message is bytes that a check sent or received: a datagram, or part of a TCP stream.
type Message struct {
	Time                time.Time
	Transport           sunrpc.Transport
	Source, Destination netip.AddrPort
	Data                []byte
}
