package bench

import (
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

// Traffic is what the server received from all clients, leaving out the MOUNT protocol.
type Traffic struct {
	Calls      map[string]int `json:"calls"`       // by procedure
	WriteBytes int            `json:"write_bytes"` // of calls that write, with their headers
}

// Count returns the calls of the procedures named, or of all if none is.
func (t Traffic) Count(procedures ...string) (total int) {
	for _, name := range procedures {
		total += t.Calls[name]
	}
	if len(procedures) == 0 {
		for _, count := range t.Calls {
			total += count
		}
	}
	return total
}

// site is one run's temporary directory, and the server that exports part of it.
type site struct {
	dir    string
	fs     *osfs.FS
	server *server.Server

	mu   sync.Mutex
	seen Traffic
}

const sourceDir = "source"

func workDir(client int) string { return fmt.Sprintf("work%d", client) }
func tempDir(client int) string { return fmt.Sprintf("tmp%d", client) }

func (s *site) export() string { return filepath.Join(s.dir, "export") }
func (s *site) local() string  { return filepath.Join(s.dir, "local") }

// data is where a workload's $SOURCE and $WORK are stored.
func (s *site) data(w Workload) string {
	if w.localData {
		return s.local()
	}
	return s.export()
}

func newSite(w Workload, clients int) (*site, error) {
	dir, err := os.MkdirTemp("", "spritely-bench-")
	if err != nil {
		return nil, err
	}
	s := &site{seen: Traffic{Calls: make(map[string]int)}}
	if s.dir, err = filepath.Abs(dir); err == nil {
		err = s.populate(w, clients)
	}
	if err != nil {
		_ = os.RemoveAll(dir)
		return nil, err
	}
	return s, nil
}

func (s *site) populate(w Workload, clients int) error {
	source := filepath.Join(s.data(w), sourceDir)
	dirs := []string{source}
	for i := range clients {
		dirs = append(dirs, filepath.Join(s.data(w), workDir(i)), filepath.Join(s.export(), tempDir(i)), filepath.Join(s.local(), tempDir(i)))
	}
	for _, dir := range dirs {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
	}
	return w.prepare(source)
}

// serve exports to hosts on TCP, and returns the address. Every change is synced to disk.
func (s *site) serve(address, hosts string) (_ string, err error) {
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	if s.fs, err = osfs.New(s.export(), osfs.Options{Logger: logger}); err != nil {
		return "", err
	}
	s.server, err = server.New(server.Config{
		Exports:  []server.Export{{FS: s.fs, Rules: []server.Rule{{Hosts: hosts, ReadWrite: true, NoRootSquash: true}}}},
		StateDir: filepath.Join(s.dir, "state"), Logger: logger, Observe: s.count,
	})
	if err != nil {
		return "", err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", err
	}
	go func() { _ = s.server.ServeTCP(listener) }() // a failure shows in the clients
	return listener.Addr().String(), nil
}

func (s *site) count(event sunrpc.Event) {
	if event.Procedure == nil || event.Program == mount.ProgramNumber {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seen.Calls[event.Procedure.Name]++
	if strings.HasPrefix(event.Procedure.Name, "WRITE") {
		s.seen.WriteBytes += event.CallBytes
	}
}

func (s *site) traffic() Traffic {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Traffic{maps.Clone(s.seen.Calls), s.seen.WriteBytes}
}

func (s *site) close() {
	if s.server != nil {
		s.server.Close()
	}
	if s.fs != nil {
		s.fs.Close()
	}
	_ = os.RemoveAll(s.dir)
}
