package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/load"
)

// busy is the usual load: 4 connections with 16 calls outstanding each, on one file.
func busy(op load.Op, size int) load.Options {
	return load.Options{Op: op, Protocol: "nfs3", Transport: "tcp", Size: size, Files: 1, Connections: 4, Outstanding: 16}
}

func shaped(o load.Options, connections, outstanding int) load.Options {
	o.Connections, o.Outstanding = connections, outstanding
	return o
}

func overUDP(o load.Options) load.Options {
	o.Transport = "udp"
	return o
}

func overTree(o load.Options, dir string, files int) load.Options {
	o.Dir, o.Files = dir, files
	return o
}

// metric picks the figure that a row shows.
type metric func(load.Result) float64

func thousands(r load.Result) float64 { return r.Rate / 1000 }
func megabytes(r load.Result) float64 { return r.Megabytes }
func entries(r load.Result) float64   { return r.EntriesRate / 1000 }
func latency(r load.Result) float64   { return r.P50 }
func perCall(r load.Result) float64   { return 1e6 / r.Rate }

// entrant is a server under a load.
type entrant struct {
	*server
	load.Options
}

func (s *session) race(figure metric, entrants ...entrant) (_ [][]float64, err error) {
	targets := make([]*load.Target, len(entrants))
	for i, e := range entrants {
		if targets[i], err = load.Prepare(s.ctx, e.url, e.Options); err != nil {
			return nil, fmt.Errorf("%s: %w", e.name, err)
		}
		defer func() { err = errors.Join(err, targets[i].Close()) }()
	}
	return interleave(len(targets), s.rounds, func(i int) (float64, error) {
		result, err := targets[i].Run(s.ctx, s.turn)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", entrants[i].name, err)
		}
		return figure(result), nil
	})
}

// contest is a row in which each server has the same load.
type contest struct {
	label   string
	options load.Options
	figure  metric
	goal    goal
}

func (s *session) contests(names []string, rows ...contest) (*table, error) {
	servers, err := s.start(names...)
	if err != nil {
		return nil, err
	}
	t := newTable(names...)
	for _, row := range rows {
		var entrants []entrant
		for _, v := range servers {
			if v.name != goNFS || row.options.Transport == "tcp" {
				entrants = append(entrants, entrant{v, row.options})
			}
		}
		figures, err := s.race(row.figure, entrants...)
		if err != nil {
			return nil, err
		}
		t.compare(row.label, figures, row.goal)
	}
	return t, nil
}

var (
	allThree    = []string{ours, ganesha, goNFS}
	withGanesha = []string{ours, ganesha}
)

func (s *session) calls() (*table, error) {
	return s.contests(allThree,
		contest{"GETATTR, 1000 calls/s", busy(load.GetAttr, 0), thousands, atLeast(5)},
		contest{"LOOKUP, 1000 calls/s", busy(load.Lookup, 0), thousands, atLeast(4)},
		contest{"READ of 8 KiB, 1000 calls/s", busy(load.Read, 8<<10), thousands, atLeast(3)},
		contest{"GETATTR over UDP, 1000 calls/s", overUDP(busy(load.GetAttr, 0)), thousands, atLeast(3.5)},
		contest{"READ of 512 KiB, 4 x 4, MB/s", shaped(busy(load.Read, 512<<10), 4, 4), megabytes, atLeast(1.1)})
}

func (s *session) changes() (*table, error) {
	return s.contests(withGanesha,
		contest{"Stable WRITE of 8 KiB, 1 x 16, 1000 calls/s", shaped(busy(load.Write, 8<<10), 1, 16), thousands, atLeast(2)},
		contest{"CREATE and REMOVE, 1 x 16, 1000 calls/s", shaped(busy(load.Create, 0), 1, 16), thousands, atLeast(1)},
		contest{"CREATE and REMOVE, 1 x 1, 1000 calls/s", shaped(busy(load.Create, 0), 1, 1), thousands, atLeast(1)})
}

func (s *session) listing() (_ *table, err error) {
	o := overTree(shaped(busy(load.ReadDirPlus, 0), 1, 1), "", s.many)
	if o.Dir, err = s.tree(o); err != nil {
		return nil, err
	}
	return s.contests(withGanesha, contest{fmt.Sprintf("READDIRPLUS of %d entries, 1 x 1, 1000 entries/s", s.many), o, entries, atLeast(1)})
}

func (s *session) latency() (*table, error) {
	alone := func(op load.Op, size int) load.Options { return shaped(busy(op, size), 1, 1) }
	return s.contests(allThree,
		contest{"GETATTR, µs", alone(load.GetAttr, 0), latency, atMost(1)},
		contest{"READ of 8 KiB, µs", alone(load.Read, 8<<10), latency, atMost(1)},
		contest{"GETATTR over UDP, µs", overUDP(alone(load.GetAttr, 0)), latency, atMost(1)})
}

func (s *session) spread() (*table, error) {
	// With more, nfs-ganesha starts to answer "try later".
	defer func(rounds int) { s.rounds = rounds }(s.rounds)
	s.rounds = min(s.rounds, 5)
	read := busy(load.Read, 4<<10)
	dir, err := s.tree(overTree(read, "", s.many))
	if err != nil {
		return nil, err
	}
	return s.contests(withGanesha,
		contest{fmt.Sprintf("GETATTR over %d files, 1000 calls/s", s.many), overTree(busy(load.GetAttr, 0), dir, s.many), thousands, atLeast(2)},
		contest{fmt.Sprintf("READ of 4 KiB over %d files, 1000 calls/s", s.many), overTree(read, dir, s.many), thousands, atLeast(2)})
}

// million sets two of our servers against each other, one of which sees only part of the tree.
func (s *session) million() (*table, error) {
	dir, err := s.tree(overTree(busy(load.Read, 0), "", s.most))
	if err != nil {
		return nil, err
	}
	servers, err := s.start(ours, ours)
	if err != nil {
		return nil, err
	}
	t := newTable(fmt.Sprintf("%d files", s.most), fmt.Sprintf("%d files", s.many))
	for _, row := range []struct {
		label string
		op    load.Op
	}{{"GETATTR, µs a call", load.GetAttr}, {"READ of an empty file, µs a call", load.Read}} {
		o := busy(row.op, 0)
		figures, err := s.race(perCall, entrant{servers[0], overTree(o, dir, s.most)}, entrant{servers[1], overTree(o, dir, s.many)})
		if err != nil {
			return nil, err
		}
		t.compare(row.label, figures, atMost(2))
	}
	return t, addMemory(t, "Peak resident memory, MiB", "VmHWM", servers, under(256))
}

func (s *session) idle() (*table, error) {
	servers, err := s.start(allThree...)
	if err != nil {
		return nil, err
	}
	time.Sleep(time.Second)
	t := newTable(allThree...)
	return t, addMemory(t, "Resident memory, MiB", "VmRSS", servers, under(25))
}

func addMemory(t *table, label, field string, servers []*server, g goal) error {
	var figures [][]float64
	for _, v := range servers {
		mib, err := v.memory(field)
		if err != nil {
			return err
		}
		figures = append(figures, []float64{mib})
	}
	t.bound(label, figures, g)
	return nil
}
