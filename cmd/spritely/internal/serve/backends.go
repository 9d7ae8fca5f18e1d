package serve

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

// tree is a directory under one name. If the host puts another directory there,
// that is another tree.
type tree struct {
	path          string
	device, inode uint64
}

func treeAt(path string) (tree, error) {
	info, err := os.Stat(path)
	if err != nil {
		return tree{}, err
	}
	stat := info.Sys().(*syscall.Stat_t)
	return tree{path, uint64(stat.Dev), stat.Ino}, nil //nolint:unconvert // Dev is narrower on some systems
}

// indexName leaves out the device, whose number may change at boot.
func (t tree) indexName() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %s", t.inode, t.path))
	return fmt.Sprintf("index-%x", sum[:8])
}

// retireAfter is how long a backend stays open once it is no longer exported.
// Calls under way may still be using it, and none waits nearly this long.
const retireAfter = time.Minute

// backends holds one open backend for each tree.
type backends struct {
	stateDir string
	logger   *slog.Logger

	mu   sync.Mutex
	open map[tree]*backend
}

type backend struct {
	fs       *osfs.FS
	retiring *time.Timer // nil while exported
}

// export fills in the file system of each export and passes the list to set.
// On failure nothing changes. Trees that stay exported keep their backends.
func (b *backends) export(list []server.Export, set func([]server.Export) error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := maps.Clone(b.open)
	wanted, err := b.attach(list)
	if err == nil {
		err = set(list)
	}
	for t, entry := range b.open {
		switch {
		case err != nil:
			if before[t] == nil {
				b.release(t)
			}
		case wanted[t]:
			entry.stopRetiring()
		case entry.retiring == nil:
			b.retire(t, entry)
		}
	}
	return err
}

func (b *backends) attach(list []server.Export) (map[tree]bool, error) {
	wanted := make(map[tree]bool)
	for i, e := range list {
		t, err := treeAt(e.Path)
		if err == nil && b.open[t] == nil {
			var fs *osfs.FS
			options := osfs.Options{IndexFile: filepath.Join(b.stateDir, t.indexName()), Logger: b.logger}
			if fs, err = osfs.New(e.Path, options); err == nil {
				b.open[t] = &backend{fs: fs}
			}
		}
		if err != nil {
			return nil, fmt.Errorf("cannot export %q: %w", e.Path, err)
		}
		wanted[t], list[i].FS = true, b.open[t].fs
	}
	return wanted, nil
}

func (b *backends) retire(t tree, entry *backend) {
	var timer *time.Timer
	timer = time.AfterFunc(retireAfter, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if entry.retiring == timer {
			b.release(t)
		}
	})
	entry.retiring = timer
}

func (e *backend) stopRetiring() {
	if e.retiring != nil {
		e.retiring.Stop()
		e.retiring = nil
	}
}

func (b *backends) release(t tree) {
	entry := b.open[t]
	delete(b.open, t)
	entry.stopRetiring()
	if err := entry.fs.Close(); err != nil {
		b.logger.Warn("cannot save the index", "export", t.path, "error", err)
	}
}

// close releases every backend. No call may be under way.
func (b *backends) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for t := range b.open {
		b.release(t)
	}
}
