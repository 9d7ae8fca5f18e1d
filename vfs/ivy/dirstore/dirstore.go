// Package dirstore keeps an Ivy file system in a directory, which the processes of
// one user on one machine can share. It needs no set-up.
//
//	layout              the version of this layout
//	blocks/XX/HASH      a block
//	heads/NAME/head     a head, beside the files that are locked to swap and claim it
//	tmp/                files being written
//
// A file is synced before it gets its name, and its directory afterwards. The locks
// are flock(2)'s, so they end with their process. Readers take none.
package dirstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"sync"

	"github.com/spritely-nfs/spritely/vfs/ivy"
)

var headName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// Store is an [ivy.Store] in a directory.
type Store struct {
	dir    string
	layout *os.File // held open, so that no other file can take on its identity

	durableDirs  sync.Map // of paths
	durableHeads sync.Map // from a name to the latest head known to be on disk, as a string
}

var _ ivy.Store = (*Store)(nil)

// Close implements [ivy.Store]. It does not release claims.
func (s *Store) Close() error { return s.layout.Close() }

// Put implements [ivy.Store]. It mends a block that is there but damaged.
func (s *Store) Put(_ context.Context, hash ivy.Hash, block []byte) error {
	path := s.blockPath(hash)
	err := s.makeDir(filepath.Dir(path))
	if err != nil {
		return s.verdict(err)
	}
	if found, err := readFile(path); err == nil && bytes.Equal(found, block) {
		return s.verdict(syncPaths(path, filepath.Dir(path))) // its writer may not have got that far
	}
	return s.verdict(s.replace(path, block))
}

// Get implements [ivy.Store].
func (s *Store) Get(_ context.Context, hash ivy.Hash) ([]byte, error) {
	block, err := readFile(s.blockPath(hash))
	if errors.Is(err, fs.ErrNotExist) {
		err = s.verdict(ivy.ErrNoBlock)
	}
	return block, err
}

// Heads implements [ivy.Store].
func (s *Store) Heads(context.Context) (map[string][]byte, error) {
	// Each head has its own directory, as a listing may miss a name that is being replaced.
	entries, err := os.ReadDir(filepath.Join(s.dir, headsDir))
	if err != nil {
		return nil, s.verdict(err)
	}
	heads := make(map[string][]byte, len(entries))
	for _, entry := range entries {
		if !headName.MatchString(entry.Name()) {
			continue
		}
		head, err := s.readHead(entry.Name())
		if err != nil {
			return nil, s.verdict(err)
		}
		if head != nil {
			heads[entry.Name()] = head
		}
	}
	if err := s.verdict(nil); err != nil {
		return nil, err
	}
	return heads, nil
}

// readHead returns nil for a head that is absent. It makes sure that the head is on
// disk, or an update that builds on it could survive a power cut without it.
func (s *Store) readHead(name string) ([]byte, error) {
	path := filepath.Join(s.dir, headsDir, name, "head")
	durable, existed := s.durableHeads.Load(name)
	head, err := readFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !existed:
		return nil, nil
	case err != nil:
		return nil, err
	case durable != string(head):
		if err := syncPaths(filepath.Dir(path)); err != nil {
			return nil, err
		}
		s.durableHeads.Store(name, string(head))
	}
	return head, nil
}

// SwapHead implements [ivy.Store].
func (s *Store) SwapHead(ctx context.Context, name string, old, head []byte) error {
	lock, err := s.openLock(name, "swap")
	if err != nil {
		return s.verdict(err)
	}
	defer lock.Close()
	if err := awaitLock(ctx, lock); err != nil {
		return err
	}
	current, err := s.readHead(name)
	if err != nil {
		return s.verdict(err)
	}
	if (current == nil) != (old == nil) || !bytes.Equal(current, old) {
		return s.verdict(ivy.ErrHeadMoved)
	}
	if err = s.replace(filepath.Join(s.dir, headsDir, name, "head"), head); err == nil {
		s.durableHeads.Store(name, string(head))
	}
	return s.verdict(err)
}

// Claim implements [ivy.Store].
func (s *Store) Claim(_ context.Context, name string) (release func(), err error) {
	lock, err := s.openLock(name, "claim")
	if err != nil {
		return nil, s.verdict(err)
	}
	release = func() { _ = lock.Close() }
	isLocked, err := tryLock(lock)
	if isLocked {
		return release, nil
	}
	release()
	if err == nil {
		err = ivy.ErrClaimed
	}
	return nil, err
}

func (s *Store) openLock(name, purpose string) (*os.File, error) {
	if !headName.MatchString(name) {
		return nil, fmt.Errorf("%q cannot name a head", name)
	}
	dir := filepath.Join(s.dir, headsDir, name)
	if err := s.makeDir(dir); err != nil {
		return nil, err
	}
	return os.OpenFile(filepath.Join(dir, purpose), os.O_RDWR|os.O_CREATE, 0o600)
}

func (s *Store) blockPath(hash ivy.Hash) string {
	name := hash.String()
	return filepath.Join(s.dir, blocksDir, name[:2], name)
}
