// Papers runs the experiments, and writes the tables and plots of docs/experiments.md.
// Run it with `make papers`. It is a program apart so that the spritely command does
// not carry a plotting library.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

const (
	page        = "docs/experiments.md"
	figuresDir  = "docs/experiments"
	resultsFile = figuresDir + "/results.json"
)

func main() {
	program := flag.String("spritely", "./spritely", "the `program` to measure")
	render := flag.Bool("render", false, "measure nothing, and use "+resultsFile)
	guest := flag.Bool("guest", false, "only print the Linux client's calls; for use inside lab/net")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	var err error
	switch {
	case *guest:
		err = printLinuxCalls(ctx)
	case *render:
		err = renderAll()
	default:
		if err = measureAll(ctx, *program); err == nil {
			err = renderAll()
		}
	}
	if err != nil {
		log.Fatal(err)
	}
}

// results is all that was measured.
type results struct {
	Format  int            `json:"format"`
	Machine string         `json:"machine"`
	Runs    []bench.Result `json:"runs"`
	Linux   linuxCalls     `json:"linux"`
}

type linuxCalls struct {
	LocalTemp  bench.Traffic `json:"local_temp"`
	RemoteTemp bench.Traffic `json:"remote_temp"`
}

func (r *results) save() error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(figuresDir, 0o755), os.WriteFile(resultsFile, append(data, '\n'), 0o644))
}

func load() (*results, error) {
	data, err := os.ReadFile(resultsFile)
	if err != nil {
		return nil, err
	}
	r := new(results)
	if err := json.Unmarshal(data, r); err != nil {
		return nil, fmt.Errorf("%s: %w", resultsFile, err)
	}
	if r.Format != bench.Format {
		return nil, fmt.Errorf("%s has format %d, not %d: run make papers", resultsFile, r.Format, bench.Format)
	}
	return r, nil
}
