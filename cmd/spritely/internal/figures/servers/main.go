// Servers measures our server beside nfs-ganesha and willscott/go-nfs, and rewrites the
// tables of docs/performance.md. It runs in lab/net, from the top of the repository,
// after make build.
//
//	servers [-small] [-trees DIR] [SECTION...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/load"
)

const (
	page    = "docs/performance.md"
	program = "./spritely"
)

// scale is how much to measure.
type scale struct {
	rounds     int
	turn       time.Duration
	many, most int // files
	copyMiB    int
}

var (
	fullScale  = scale{rounds: 15, turn: 300 * time.Millisecond, many: 100_000, most: 1_000_000, copyMiB: 256}
	smallScale = scale{rounds: 1, turn: 100 * time.Millisecond, many: 2000, most: 20_000, copyMiB: 8}
)

// session is what the sections share.
type session struct {
	scale
	ctx          context.Context
	temp, export string
	running      []*server
}

type section struct {
	name    string
	measure func(*session) (*table, error)
}

var sections = []section{
	{"calls", (*session).calls}, {"changes", (*session).changes}, {"listing", (*session).listing},
	{"latency", (*session).latency}, {"spread", (*session).spread}, {"million", (*session).million},
	{"idle", (*session).idle}, {"codecs", (*session).codecs}, {"copy", (*session).copies},
}

func main() {
	log.SetFlags(0)
	small := flag.Bool("small", false, "try the sections briefly, and leave the page alone")
	trees := flag.String("trees", "", "keep the large trees in `DIR` for the next run")
	flag.Parse()
	if err := run(*small, *trees, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(small bool, trees string, names []string) error {
	var chosen []section
	for _, name := range names {
		i := slices.IndexFunc(sections, func(s section) bool { return s.name == name })
		if i < 0 {
			return fmt.Errorf("there is no section %q: %s lists them", name, page)
		}
		chosen = append(chosen, sections[i])
	}
	if chosen == nil {
		chosen = sections
	}
	if net, err := os.Readlink("/proc/self/ns/net"); err != nil || net != os.Getenv("NFS_LAB_NET") {
		return errors.New("the peers are open to all, so this runs only in lab/net: use make bench-servers")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	temp, err := os.MkdirTemp("", "spritely-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(temp)
	s := &session{scale: fullScale, ctx: ctx, temp: temp, export: filepath.Join(temp, "export")}
	if small {
		s.scale = smallScale
	}
	if trees != "" {
		if s.export, err = filepath.Abs(trees); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(s.export, 0o755); err != nil {
		return err
	}
	var failures error
	for _, section := range chosen {
		if err := s.runSection(section, !small); err != nil && ctx.Err() == nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", section.name, err))
		}
	}
	return errors.Join(failures, ctx.Err())
}

func (s *session) runSection(section section, publish bool) error {
	defer s.stopServers()
	start := time.Now()
	t, err := section.measure(s)
	if err != nil {
		return err
	}
	fmt.Printf("%s, in %.0f s\n%s\n", section.name, time.Since(start).Seconds(), t)
	if !publish {
		return nil
	}
	machine, err := s.command("sh", "-c", `printf '%s cores of %s, %s GiB; Linux %s; %s; %s; %s.\n' "$(nproc)" \
		"$(sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1)" "$(free -g | awk '/^Mem/ {print $2}')" "$(uname -r | cut -d. -f1,2)" \
		"$(df --output=fstype "$0" | tail -1)" "$(go env GOVERSION)" "$(ganesha.nfsd -v | head -1 | sed 's/Release = V//')"`, s.export)
	if err != nil {
		return err
	}
	return errors.Join(rewrite(page, section.name, t.String()), rewrite(page, "machine", machine))
}

// command runs a program to its end, and returns what it printed.
func (s *session) command(name string, args ...string) (string, error) {
	output, err := exec.CommandContext(s.ctx, name, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", name, err, output)
	}
	return string(output), err
}

// tree returns the name of a tree in the export that suits a load, and sees that the host has it cached.
func (s *session) tree(o load.Options) (string, error) {
	name := fmt.Sprintf("v1-%s-%d-of-%d", o.Op, o.Files, o.Size)
	dir := filepath.Join(s.export, name)
	if _, err := os.Stat(dir); err == nil {
		_, err := s.command("sh", "-c", `find "$0" -type f -size +0 -exec cat {} + >/dev/null`, dir)
		return name, err
	}
	if err := load.MakeTree(s.ctx, dir+".part", o); err != nil {
		return "", err
	}
	if err := os.Rename(dir+".part", dir); err != nil {
		return "", err
	}
	_, err := s.command("sync", "-f", dir) // or the writing back would fall into someone's turn
	return name, err
}
