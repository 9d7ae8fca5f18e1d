package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/load"
)

const (
	ours    = "Spritely"
	ganesha = "nfs-ganesha"
	goNFS   = "go-nfs"
)

// server is a running process that exports the session's directory.
type server struct {
	name, url string
	libnfs    string // a format for the URL of a file, as libnfs wants it
	process   *exec.Cmd
}

// start runs fresh servers, which last until the section ends.
func (s *session) start(names ...string) (servers []*server, err error) {
	for _, name := range names {
		v, err := s.startOne(name)
		if err != nil {
			return nil, fmt.Errorf("starting %s: %w", name, err)
		}
		servers = append(servers, v)
	}
	return servers, nil
}

func (s *session) startOne(name string) (*server, error) {
	dir, err := os.MkdirTemp(s.temp, name)
	if err != nil {
		return nil, err
	}
	port := fmt.Sprint(3049 + len(s.running))
	v := &server{name: name, url: "nfs://127.0.0.1:" + port + s.export, libnfs: "nfs://127.0.0.1" + s.export + "/%s"}
	switch name {
	case ours:
		v.libnfs += "?nfsport=" + port + "&mountport=" + port
		v.process = exec.Command(program, "serve", s.export, "--rw", "--no-root-squash", "--portmap", "off", "--port", port, "--state", filepath.Join(dir, "state"))
	case ganesha:
		v.url, v.process = "nfs://127.0.0.1:2049"+s.export, exec.Command("lab/ganesha", s.export)
	case goNFS:
		binary := filepath.Join(s.temp, "gonfs")
		if _, err := s.command("go", "build", "-o", binary, "./interop/gonfs"); err != nil {
			return nil, err
		}
		v.process = exec.Command(binary, s.export, "127.0.0.1:"+port)
	}
	output, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, err
	}
	defer output.Close()
	v.process.Stdout, v.process.Stderr = output, output
	if err := v.process.Start(); err != nil {
		return nil, err
	}
	s.running = append(s.running, v)

	ctx, cancel := context.WithTimeout(s.ctx, 20*time.Second)
	defer cancel()
	for {
		time.Sleep(100 * time.Millisecond)
		target, err := load.Prepare(ctx, v.url, busy(load.Null, 0))
		if err == nil {
			return v, target.Close()
		}
		if ctx.Err() != nil {
			said, _ := os.ReadFile(output.Name())
			return nil, fmt.Errorf("%w\n%s", err, said)
		}
	}
}

func (s *session) stopServers() {
	for _, v := range s.running {
		_ = v.process.Process.Kill()
		_ = v.process.Wait()
	}
	s.running = nil
}

// memory returns a field of the process's status, such as VmRSS, in MiB.
func (v *server) memory(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", v.process.Process.Pid))
	if err != nil {
		return 0, err
	}
	var kib float64
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &kib)
	return kib / 1024, err
}
