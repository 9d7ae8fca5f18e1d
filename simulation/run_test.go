package simulation

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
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

	// owner is the user of every client. It owns the files, so that it may set their times.
	owner = 1000

	// patience is how long after the last fault is mended all clients must have unmounted.
	patience = 10 * time.Minute
)

var quiet = slog.New(slog.DiscardHandler)

type world struct {
	*Result
	network *simnet.Network
	host    *simnet.Host
	backend *volatileFS
	server  *server.Server
	editor  editor
	running sync.WaitGroup

	// The Result's lock guards these.
	ambushes   []*ambush
	recallLost map[netip.Addr]time.Duration // when each client last missed one
}

// Run carries out a plan, inside a synctest bubble. It keeps its files in the working directory.
func Run(plan Plan) *Result {
	w := &world{Result: newResult(plan), network: simnet.New(plan.Seed), recallLost: make(map[netip.Addr]time.Duration)}
	w.backend, w.editor = newVolatileFS(w.Result, w.springAmbushes), editor{world: w, dice: newDice(plan.Seed, 2)}
	w.connect()
	w.startServer()

	end := plan.Length
	for _, f := range plan.Faults {
		end = max(end, f.latestEnd())
		w.running.Go(func() { w.inject(f) })
	}
	ctx, cancel := context.WithTimeout(context.Background(), end+patience)
	defer cancel()
	for i := range plan.Clients {
		w.running.Go(func() { w.runMachine(ctx, i) })
	}
	if plan.HostEdits {
		w.running.Go(w.editor.work)
	}
	w.running.Wait()
	if ctx.Err() != nil {
		w.fail(anyFile, "%s: the run was stuck %v after the last fault", tooSlow, patience)
	}
	w.crashServer()
	w.readDisk()
	return w.Result
}

func (w *world) now() time.Duration { return time.Since(epoch) }

func (w *world) connect() {
	w.host = w.network.Host(serverIP)
	// Nanoseconds apart, calls keep the order of their sending, yet share a tick of the server's revisions.
	d := newDice(w.Plan.Seed, 1)
	for i, c := range w.Plan.Clients {
		faults := w.Plan.Network
		if faults.Rate = c.Rate; w.Plan.Sabotage == throttledLinks {
			faults.Rate = slowestRate / 16
		}
		faults.Delay += d.between(0, 100)
		w.network.SetLinkFaults(w.clientHost(i), w.host, &faults)
		faults.Delay += d.between(0, 100)
		w.network.SetLinkFaults(w.host, w.clientHost(i), &faults)
	}
	w.network.Tap(func(p simnet.Packet) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.traffic.Write(binary.BigEndian.AppendUint64(nil, uint64(w.now())))
		w.traffic.Write(p.Data)
		if p.Lost && isCall(p.Data) {
			w.recallLost[p.To.Addr()] = w.now()
		}
	})
}

func clientIP(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, byte(i + 1)}) }

func (w *world) clientHost(i int) *simnet.Host { return w.network.Host(clientIP(i).String()) }

func (w *world) startServer() {
	w.note(func(now time.Duration) { w.lessons = append(w.lessons, lesson{when: now}) })
	w.server = must(server.New(server.Config{
		Exports:  []server.Export{{Path: "/export", FS: w.backend, Rules: []server.Rule{{Hosts: "*", ReadWrite: true}}}},
		StateDir: "state", Logger: quiet, Coherence: server.Coherence{SessionTerm: w.Plan.SessionTerm},
	}))
	if w.server.CoherenceStats().Recovering {
		w.count("recoveries", 1)
	}
	s, listener, socket := w.server, must(w.host.Listen(":2049")), must(w.host.ListenPacket(":2049"))
	go func() { _ = s.ServeTCP(listener) }() // both end with the server
	go func() { _ = s.ServeUDP(socket) }()
}

func (w *world) crashServer() {
	w.host.Crash()
	w.count("recalls", int(w.server.CoherenceStats().Recalls))
	w.server.Close()
	w.backend.crash()
}

// runMachine runs a client's lives, one after another.
func (w *world) runMachine(ctx context.Context, i int) {
	for id := (mountID{client: i}); ; id.life++ {
		crash := Fault{Start: never}
		for _, f := range w.Plan.Faults {
			if f.Kind == clientCrash && f.Client == i && f.End > w.now() && f.Start < crash.Start {
				crash = f
			}
		}
		life, kill := context.WithCancel(ctx)
		var living sync.WaitGroup
		living.Go(func() { w.live(life, id) })
		if crash.Start == never {
			living.Wait()
			w.readRecoveryDir(id)
			kill()
			return
		}
		time.Sleep(crash.Start - w.now())
		w.note(func(time.Duration) { w.crashed[id] = true })
		w.readRecoveryDir(id) // now, since a real crash would save nothing more
		w.clientHost(i).Crash()
		kill()
		living.Wait()
		time.Sleep(crash.End - w.now())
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
		Hard: true, Logger: quiet, Credential: &sunrpc.AuthSys{UID: owner, GID: owner}, RecoveryDir: recoveryDir(id),
		Clock: func() time.Duration { return time.Hour + time.Duration(float64(w.now())*(1+spec.Drift)) },
		Dial: func(dialing context.Context, network, address string) (net.Conn, error) {
			if ctx.Err() != nil { // the host may be up again, in its next life
				return nil, ctx.Err()
			}
			conn, err := w.clientHost(id.client).Dial(dialing, network, address)
			if err == nil && w.Plan.Sabotage == forgedRecalls && network == "udp" {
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
			if o.writes() {
				w.writes[o.tag] = o
			}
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
		if o.by.client >= 0 && o.err == nil && time.Since(began) == 0 {
			w.Counts["cached "+string(o.verb)+" under "+string(w.Plan.Clients[o.by.client].Protocol)]++
		}
	})
}

// readDisk ends each history with what is on stable storage.
func (w *world) readDisk() {
	for file := range files {
		w.do(&op{by: disk, verb: opRead, object: file, count: wholeFile}, func(o *op) error {
			o.saw = tagsIn(file, w.backend.durable[file].data)
			return nil
		})
		w.do(&op{by: disk, verb: opSize, object: file}, func(o *op) error {
			attr, err := vfstest.Stat(context.Background(), w.backend.FS, fileName(file))
			o.at, o.modified = int(attr.Size)/cellSizes[file], attr.Modified
			return err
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

func recoveryDir(id mountID) string { return id.String() }

func (w *world) readRecoveryDir(id mountID) {
	for _, path := range must(filepath.Glob(filepath.Join(recoveryDir(id), "*"))) {
		var about struct {
			Name   string
			Time   time.Time
			Ranges []struct{ Offset, Length int }
		}
		check(json.Unmarshal(must(os.ReadFile(filepath.Join(path, "about.json"))), &about))
		data := must(os.ReadFile(filepath.Join(path, "data")))
		var file int
		must(fmt.Sscanf(about.Name, "f%d", &file))
		for _, piece := range about.Ranges {
			for _, t := range tagsIn(file, data[piece.Offset:][:piece.Length]) {
				w.note(func(time.Duration) { w.rescued[t] = about.Time.Sub(epoch) })
			}
		}
	}
}
