//go:build unix

package conformance_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"maps"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/vfs/ivy"
)

// memoryStore serves one participant. On a disk, the suite's syncs would take minutes.
type memoryStore struct {
	mu     sync.Mutex
	blocks map[ivy.Hash][]byte
	heads  map[string][]byte
}

func (s *memoryStore) Put(_ context.Context, hash ivy.Hash, block []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.blocks[hash] = bytes.Clone(block)
	return nil
}

func (s *memoryStore) Get(_ context.Context, hash ivy.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if block, ok := s.blocks[hash]; ok {
		return block, nil
	}
	return nil, ivy.ErrNoBlock
}

func (s *memoryStore) Heads(context.Context) (map[string][]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.heads), nil
}

func (s *memoryStore) SwapHead(_ context.Context, name string, old, head []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !bytes.Equal(s.heads[name], old) {
		return ivy.ErrHeadMoved
	}
	s.heads[name] = bytes.Clone(head)
	return nil
}

func (*memoryStore) Claim(context.Context, string) (func(), error) { return func() {}, nil }
func (*memoryStore) Close() error                                  { return nil }

func TestIvyPassesAllButCaching(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &memoryStore{blocks: make(map[ivy.Hash][]byte), heads: make(map[string][]byte)}
		files, err := ivy.New(t.Context(), store, ivy.Options{Participant: "a", Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		passed, skips := check(t, serve(t, files, trusting))
		wantSkipsOnlyFor(t, skips, "lets no client cache")
		for _, c := range conformance.Checks() {
			if passed[c.ID] && (strings.HasPrefix(c.ID, "snfs.state.") || strings.HasPrefix(c.ID, "nqnfs.evict.")) {
				t.Errorf("%s passed, so a client was allowed to cache", c.ID)
			}
		}
		if t.Logf("%d of %d passed", len(passed), len(conformance.Checks())); !passed["nqnfs.rev.write"] || !passed["snfs.open.stale"] {
			t.Error("checks that need no caching did not pass")
		}
	})
}
