package simulation

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

const (
	serverIP = "192.0.2.1"

	// patience is how long after the last fault is mended all clients must have unmounted.
	patience = 10 * time.Minute
)

var quiet = slog.New(slog.DiscardHandler)

type world struct {
	*Result
	dir     string
	network *simnet.Network
	host    *simnet.Host
	backend *volatileFS
	server  *server.Server
}

// Run carries out a plan, inside a synctest bubble. It keeps its files in dir.
func Run(plan Plan, dir string) *Result {
	r := &Result{
		Plan: plan, Counts: make(map[string]int), began: time.Now(),
		landings: make(map[tag][]landing), crashed: make(map[mountID]bool), rescued: make(map[tag]bool),
	}
	w := &world{Result: r, dir: dir, network: simnet.New(plan.Seed), backend: newVolatileFS(r)}
	w.host = w.network.Host(serverIP)
	w.network.SetFaults(plan.Network)
	// Nanoseconds apart, calls keep their order from run to run, yet share a tick of the server's revisions.
	d := newDice(plan.Seed, 1)
	for i := range plan.Clients {
		faults := plan.Network
		faults.Delay += d.between(0, 100)
		w.network.SetLinkFaults(w.clientHost(i), w.host, &faults)
		faults.Delay += d.between(0, 100)
		w.network.SetLinkFaults(w.host, w.clientHost(i), &faults)
	}
	w.startServer()

	var all sync.WaitGroup
	end := plan.Length
	for _, f := range plan.Faults {
		end = max(end, f.end)
		all.Go(func() { w.inject(f) })
	}
	ctx, cancel := context.WithTimeout(context.Background(), end+patience)
	defer cancel()
	for i := range plan.Clients {
		all.Go(func() { w.runMachine(ctx, i) })
	}
	all.Wait()
	if ctx.Err() != nil {
		r.fail(anyFile, "the run was stuck %v after the last fault", patience)
	}
	w.crashServer()
	w.readDisk()
	return r
}

func (w *world) now() time.Duration { return time.Since(w.began) }

func (w *world) clientHost(i int) *simnet.Host {
	return w.network.Host(fmt.Sprintf("198.51.100.%d", i+1))
}

func (w *world) startServer() {
	w.server = must(server.New(server.Config{
		Exports:  []server.Export{{Path: "/export", FS: w.backend, Rules: []server.Rule{{Hosts: "*", ReadWrite: true}}}},
		StateDir: filepath.Join(w.dir, "state"), Logger: quiet, Coherence: server.Coherence{SessionTerm: w.Plan.SessionTerm},
	}))
	if w.server.CoherenceStats().Recovering {
		w.count("recoveries", 1)
	}
	s, listener, socket := w.server, must(w.host.Listen(":2049")), must(w.host.ListenPacket(":2049"))
	go func() { _ = s.ServeTCP(listener) }() // both end with the crash
	go func() { _ = s.ServeUDP(socket) }()
}

func (w *world) crashServer() {
	w.host.Crash()
	w.count("recalls", int(w.server.CoherenceStats().Recalls))
	w.server.Close()
	w.backend.crash()
}

func (w *world) inject(f Fault) {
	time.Sleep(f.start)
	w.count(string(f.kind), 1)
	switch f.kind {
	case partition:
		w.network.Partition(w.host, w.clientHost(f.client))
		time.Sleep(f.end - w.now())
		w.network.Heal(w.host, w.clientHost(f.client))
	case serverCrash:
		w.crashServer()
		time.Sleep(f.end - w.now())
		w.host.Restart()
		w.startServer()
	case clientCrash: // see runMachine
	}
}

// runMachine runs a client's lives, one after another.
func (w *world) runMachine(ctx context.Context, i int) {
	for id := (mountID{client: i}); ; id.life++ {
		crash := Fault{start: never}
		for _, f := range w.Plan.Faults {
			if f.kind == clientCrash && f.client == i && f.end > w.now() && f.start < crash.start {
				crash = f
			}
		}
		life, kill := context.WithCancel(ctx)
		var living sync.WaitGroup
		living.Go(func() { w.live(life, id) })
		if crash.start == never {
			living.Wait()
			w.readRecoveryDir(id)
			kill()
			return
		}
		time.Sleep(crash.start - w.now())
		w.note(func(time.Duration) { w.crashed[id] = true })
		w.readRecoveryDir(id) // now, since a real crash would save nothing more
		w.clientHost(i).Crash()
		kill()
		living.Wait()
		time.Sleep(crash.end - w.now())
		w.clientHost(i).Restart()
	}
}

// live mounts, works and unmounts, unless ctx ends first.
func (w *world) live(ctx context.Context, id mountID) {
	c := w.mount(ctx, id)
	if c == nil {
		return
	}
	c = c.WithContext(ctx)
	var workers sync.WaitGroup
	for number := range w.Plan.Clients[id.client].Goroutines {
		workers.Go(func() { newWorker(w, c, id, number).work(ctx) })
	}
	workers.Wait()
	w.do(&op{by: id, verb: opSync, object: anyFile}, func(*op) error { return c.Close() })
}

func (w *world) mount(ctx context.Context, id mountID) *client.Client {
	spec := w.Plan.Clients[id.client]
	options := client.Options{
		Protocol: spec.Protocol, Transport: spec.Transport, LeaseTerm: spec.LeaseTerm, WriteDelay: spec.WriteDelay,
		Hard: true, Logger: quiet, Credential: &sunrpc.AuthSys{UID: 1000, GID: 1000}, RecoveryDir: w.recoveryDir(id),
		Clock: func() time.Duration { return time.Hour + time.Duration(float64(w.now())*(1+spec.Drift)) },
		Dial: func(dialing context.Context, network, address string) (net.Conn, error) {
			if ctx.Err() != nil { // the host may be up again, in its next life
				return nil, ctx.Err()
			}
			conn, err := w.clientHost(id.client).Dial(dialing, network, address)
			if err == nil && w.Plan.ForgeRecalls && network == "udp" {
				conn = &forger{Conn: conn}
			}
			return conn, err
		},
	}
	for ctx.Err() == nil {
		c, err := client.Dial(ctx, "nfs://"+serverIP+":2049/export", options)
		if err == nil {
			if c.Protocol() != spec.Protocol {
				w.fail(anyFile, "c%d asked for %s and got %s", id.client, spec.Protocol, c.Protocol())
			}
			return c
		}
		time.Sleep(time.Second)
	}
	return nil
}

// do records an operation. call fills in the outcome, on a copy that counts only if
// the client is still alive.
func (w *world) do(o *op, call func(*op) error) {
	dead := false
	w.note(func(now time.Duration) {
		if o.call, o.ret, dead = now, never, w.crashed[o.by]; !dead {
			w.ops = append(w.ops, o)
		}
	})
	outcome, began := *o, time.Now()
	outcome.err = call(&outcome)
	w.note(func(now time.Duration) {
		if w.crashed[o.by] {
			return
		}
		*o = outcome
		o.ret = now
		if o.by != disk && o.err == nil && time.Since(began) == 0 {
			w.Counts["cached "+string(o.verb)+" under "+string(w.Plan.Clients[o.by.client].Protocol)]++
		}
	})
}

// readDisk ends each history with what is on stable storage.
func (w *world) readDisk() {
	for file := range files {
		w.do(&op{by: disk, verb: opRead, object: file, count: wholeFile}, func(o *op) error {
			o.saw = tagsIn(file, w.backend.current(file).data)
			return nil
		})
	}
	for name := range names {
		w.do(&op{by: disk, verb: opLookup, object: directory, at: name}, func(o *op) error {
			attr, err := vfstest.Stat(context.Background(), w.backend.FS, pathOf(name))
			o.tag = tag(attr.Mode)
			return err
		})
	}
}

func (w *world) recoveryDir(id mountID) string {
	return filepath.Join(w.dir, fmt.Sprintf("c%d.%d", id.client, id.life))
}

func (w *world) readRecoveryDir(id mountID) {
	for _, path := range must(filepath.Glob(filepath.Join(w.recoveryDir(id), "*"))) {
		var about struct {
			Name   string
			Ranges []struct{ Offset, Length int }
		}
		check(json.Unmarshal(must(os.ReadFile(filepath.Join(path, "about.json"))), &about))
		data := must(os.ReadFile(filepath.Join(path, "data")))
		var file int
		must(fmt.Sscanf(about.Name, "f%d", &file))
		for _, piece := range about.Ranges {
			for _, t := range tagsIn(file, data[piece.Offset:][:piece.Length]) {
				w.note(func(time.Duration) { w.rescued[t] = true })
			}
		}
	}
}
