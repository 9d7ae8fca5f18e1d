package dirstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	layoutFile = "layout"
	draftFile  = "layout.new" // marks a store whose creation has begun
	blocksDir  = "blocks"
	headsDir   = "heads"
	tmpDir     = "tmp"

	layoutText = "spritely ivy store, layout 1"

	createTimeout = 30 * time.Second // for another process to finish creating the store
	abandonedAge  = 24 * time.Hour   // of a file in tmpDir
)

// Options configures [Open].
type Options struct {
	// Create makes a store, for its owner alone, if the directory is absent or empty.
	Create bool
}

// Open opens the store in dir. If there is none, and none is to be created, the error
// wraps [fs.ErrNotExist].
func Open(dir string, options Options) (*Store, error) {
	if dir == "" {
		return nil, errors.New("an Ivy store needs a directory")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if options.Create {
		if err := create(dir); err != nil {
			return nil, fmt.Errorf("cannot create an Ivy store in %s: %w", dir, err)
		}
	}
	path := filepath.Join(dir, layoutFile)
	text, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("found no Ivy store in %s: %w", dir, err)
	}
	if found := strings.TrimSpace(string(text)); found != layoutText {
		return nil, fmt.Errorf("%s says %.40q, and this version reads only %q", path, found, layoutText)
	}
	s := &Store{dir: dir}
	if s.layout, err = os.Open(path); err != nil {
		return nil, err
	}
	if options.Create {
		s.sweep()
	}
	return s, nil
}

// create does nothing to a store, and finishes one whose creation was cut short.
func create(dir string) error {
	if err := makeDirs(dir); err != nil {
		return err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	ctx, cancel := context.WithTimeout(context.Background(), createTimeout)
	defer cancel()
	if err := awaitLock(ctx, lock); err != nil {
		return err
	}
	names, err := lock.Readdirnames(0)
	if err != nil || slices.Contains(names, layoutFile) {
		return err
	}
	isOurs := slices.Contains(names, draftFile)
	for _, name := range names {
		if name != "lost+found" && (!isOurs || !slices.Contains([]string{draftFile, blocksDir, headsDir, tmpDir}, name)) {
			return fmt.Errorf("it is neither empty nor a store: it holds %q", name)
		}
	}
	if err := lock.Chmod(0o700); err != nil {
		return err
	}
	draft := filepath.Join(dir, draftFile)
	if err := os.WriteFile(draft, []byte(layoutText+"\n"), 0o600); err != nil {
		return err
	}
	if err := syncPaths(draft, dir, filepath.Dir(dir)); err != nil {
		return err
	}
	for _, name := range []string{blocksDir, headsDir, tmpDir} {
		if err := makeDirs(filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	if err := os.Rename(draft, filepath.Join(dir, layoutFile)); err != nil {
		return err
	}
	return lock.Sync()
}

// sweep removes what crashed writers left behind, as far as it can.
func (s *Store) sweep() {
	entries, _ := os.ReadDir(filepath.Join(s.dir, tmpDir))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAge {
			_ = os.Remove(filepath.Join(s.dir, tmpDir, entry.Name()))
		}
	}
}

// verdict returns outcome, unless the directory is no longer the store that was opened.
func (s *Store) verdict(outcome error) error {
	opened, err := s.layout.Stat()
	if err != nil {
		return err
	}
	current, err := os.Stat(s.layout.Name())
	switch {
	case errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(opened, current):
		return fmt.Errorf("the Ivy store in %s has been removed or replaced", s.dir)
	case err != nil:
		return err
	}
	return outcome
}
