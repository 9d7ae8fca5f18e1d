package ivy

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"maps"
	"sync"
	"sync/atomic"
)

// memory is what the stores of a test share.
type memory struct {
	mu     sync.Mutex
	blocks map[Hash][]byte
	heads  map[string][]byte
	claims map[string]bool
}

func newMemory() *memory {
	return &memory{blocks: map[Hash][]byte{}, heads: map[string][]byte{}, claims: map[string]bool{}}
}

// testStore is one participant's way to a memory.
type testStore struct {
	*memory
	calls, swaps atomic.Int64

	frozen map[string][]byte       // if set, the others' heads are seen as they are here
	before func(call string) error // may fail a call
	after  func(call string) error // may lose its answer
}

func (s *testStore) do(call string, work func() error) (err error) {
	s.calls.Add(1)
	if s.before != nil {
		if err := s.before(call); err != nil {
			return err
		}
	}
	s.mu.Lock()
	err = work()
	s.mu.Unlock()
	if err == nil && s.after != nil {
		return s.after(call)
	}
	return err
}

func (s *testStore) Put(_ context.Context, hash Hash, block []byte) error {
	return s.do("Put", func() error {
		s.blocks[hash] = bytes.Clone(block)
		return nil
	})
}

func (s *testStore) Get(_ context.Context, hash Hash) (block []byte, err error) {
	err = s.do("Get", func() error {
		if block = bytes.Clone(s.blocks[hash]); block == nil {
			return ErrNoBlock
		}
		return nil
	})
	return block, err
}

func (s *testStore) Heads(context.Context) (heads map[string][]byte, err error) {
	err = s.do("Heads", func() error {
		if heads = maps.Clone(s.heads); s.frozen != nil {
			heads = maps.Clone(s.frozen)
		}
		return nil
	})
	return heads, err
}

func (s *testStore) SwapHead(_ context.Context, name string, old, head []byte) error {
	s.swaps.Add(1)
	return s.do("SwapHead", func() error {
		if !bytes.Equal(s.heads[name], old) {
			return ErrHeadMoved
		}
		if s.heads[name] = head; s.frozen != nil {
			s.frozen[name] = head
		}
		return nil
	})
}

func (s *testStore) Claim(_ context.Context, name string) (func(), error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.claims[name] {
		return nil, ErrClaimed
	}
	s.claims[name] = true
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.claims, name)
	}, nil
}

func (s *testStore) Close() error { return nil }

// freeze holds back all later heads of the other participants.
func (s *testStore) freeze() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frozen = maps.Clone(s.heads)
}

func keyOf(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}
