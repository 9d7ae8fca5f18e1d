// Package load drives any NFSv2 or NFSv3 server with one kind of call, and checks every
// reply. It often shares a machine with the server, so it builds calls from prepared
// bytes and moves many of them in each system call.
package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// Op is a kind of load.
type Op string

// The kinds of load.
const (
	Null        Op = "null"
	GetAttr     Op = "getattr"
	Lookup      Op = "lookup"
	Read        Op = "read"
	Write       Op = "write"       // stable, each outstanding call at its own offset
	Create      Op = "create"      // a CREATE and then a REMOVE
	ReadDirPlus Op = "readdirplus" // whole listings of one directory
)

// Limits on the options.
const (
	MaxFiles       = 4_000_000
	MaxSize        = 1 << 20
	MaxConnections = 1024
	MaxOutstanding = 1024
	maxInFlight    = 1 << 30 // bytes
)

// replyTimeout is how long a call may go unanswered.
const replyTimeout = 30 * time.Second

// Options says what load to make.
type Options struct {
	Op          Op     `json:"op"`
	Protocol    string `json:"proto"`     // nfs2 or nfs3
	Transport   string `json:"transport"` // tcp or udp
	Size        int    `json:"size"`      // of a READ or WRITE; 0 reads empty files
	Files       int    `json:"files"`
	Connections int    `json:"connections"`
	Outstanding int    `json:"outstanding"` // on each connection

	// Dir is a tree below the URL that [MakeTree] or Keep left, to use in place of a
	// scratch directory. Keep leaves the scratch directory behind.
	Dir  string `json:"-"`
	Keep bool   `json:"-"`
}

// Check says what is wrong with the options.
func (o Options) Check() error {
	switch {
	case !slices.Contains([]Op{Null, GetAttr, Lookup, Read, Write, Create, ReadDirPlus}, o.Op):
		return fmt.Errorf("--op takes getattr, lookup, read, write, create, readdirplus or null, not %q", o.Op)
	case o.Protocol != "nfs2" && o.Protocol != "nfs3":
		return fmt.Errorf("--proto takes nfs2 or nfs3, not %q", o.Protocol)
	case o.Transport != "tcp" && o.Transport != "udp":
		return fmt.Errorf("--transport takes tcp or udp, not %q", o.Transport)
	case o.Op == ReadDirPlus && o.Protocol == "nfs2":
		return errors.New("nfs2 has no readdirplus")
	case o.Size < 0 || o.Size > MaxSize:
		return fmt.Errorf("--size must be from 0 to %d", MaxSize)
	case o.Files < 1 || o.Files > MaxFiles:
		return fmt.Errorf("--files must be from 1 to %d", MaxFiles)
	case o.Connections < 1 || o.Connections > MaxConnections:
		return fmt.Errorf("--connections must be from 1 to %d", MaxConnections)
	case o.Outstanding < 1 || o.Outstanding > MaxOutstanding:
		return fmt.Errorf("--outstanding must be from 1 to %d", MaxOutstanding)
	case int64(o.Connections*o.Outstanding)*int64(o.payload()) > maxInFlight:
		return errors.New("more than 1 GiB would be in flight: lower --connections, --outstanding or --size")
	case strings.HasPrefix(o.Dir, "/"):
		return errors.New("--dir is relative to the URL, so it cannot start with /")
	}
	return nil
}

// payload is the most data in one call or reply.
func (o Options) payload() int {
	switch {
	case o.Op == Read || o.Op == Write:
		return o.Size
	case o.Op == ReadDirPlus && o.Transport == "udp":
		return 32 << 10
	case o.Op == ReadDirPlus:
		return 64 << 10
	}
	return 0
}

// Result is what one run measured.
type Result struct {
	Options
	Seconds     float64 `json:"seconds"`
	Calls       int64   `json:"calls"`
	Resends     int64   `json:"resends"`
	Rate        float64 `json:"calls_per_second"`
	Megabytes   float64 `json:"megabytes_per_second"`
	EntriesRate float64 `json:"entries_per_second"`
	P50         float64 `json:"p50_us"`
	P90         float64 `json:"p90_us"`
	P99         float64 `json:"p99_us"`
	P999        float64 `json:"p99.9_us"`
	Max         float64 `json:"max_us"`
}

func (r Result) String() string {
	text := fmt.Sprintf("%s, %s over %s, %d x %d outstanding: %.0f calls/s", r.Op, r.Protocol, r.Transport, r.Connections, r.Outstanding, r.Rate)
	if r.Megabytes > 0 {
		text += fmt.Sprintf(", %.1f MB/s", r.Megabytes)
	}
	if r.EntriesRate > 0 {
		text += fmt.Sprintf(", %.0f entries/s", r.EntriesRate)
	}
	return text + fmt.Sprintf("\nlatency in µs: p50 %.0f, p90 %.0f, p99 %.0f, p99.9 %.0f, max %.0f\n%d replies checked in %.2f s, %d calls resent",
		r.P50, r.P90, r.P99, r.P999, r.Max, r.Calls, r.Seconds, r.Resends)
}

// Run starts calls for the duration, and then waits for those under way, including
// the rest of any listing. The first wrong reply ends it with an error.
func (t *Target) Run(ctx context.Context, duration time.Duration) (Result, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	streams := make([]*stream, t.Connections)
	loops := make([]func() error, t.Connections)
	for i := range streams {
		conn, err := dial(ctx, t.Transport, t.address)
		if err != nil {
			return Result{}, err
		}
		defer conn.Close()
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		streams[i] = newStream(t, i, duration)
		if t.Transport == "udp" {
			loops[i] = newUDP(streams[i], conn).run
		} else {
			loops[i] = newTCP(streams[i], conn).run
		}
	}

	var running sync.WaitGroup
	start := time.Now()
	for i, loop := range loops {
		streams[i].start = start
		running.Go(func() {
			if err := loop(); err != nil {
				cancel(fmt.Errorf("%s: %w", t.Op, err))
			}
		})
	}
	running.Wait()
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	return t.summarize(streams, time.Since(start).Seconds()), nil
}

func (t *Target) summarize(streams []*stream, seconds float64) Result {
	r := Result{Options: t.Options, Seconds: seconds}
	var all histogram
	for _, s := range streams {
		all.merge(&s.latencies)
		r.Resends += s.resends
		r.EntriesRate += float64(s.entries) / seconds
	}
	r.Calls, r.Rate = all.total, float64(all.total)/seconds
	if t.Op == Read || t.Op == Write {
		r.Megabytes = r.Rate * float64(t.Size) / 1e6
	} else {
		r.Size = 0
	}
	micros := func(fraction float64) float64 { return float64(all.quantile(fraction)) / 1e3 }
	r.P50, r.P90, r.P99, r.P999, r.Max = micros(0.5), micros(0.9), micros(0.99), micros(0.999), micros(1)
	return r
}
