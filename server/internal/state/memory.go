package state

import (
	"bytes"
	"sync"
)

type memoryStore struct {
	mu     sync.RWMutex
	tables map[Table]map[string][]byte
}

// InMemory returns a store that lasts as long as the process. Closing it keeps its contents.
func InMemory() Store { return &memoryStore{tables: make(map[Table]map[string][]byte)} }

func (s *memoryStore) Get(table Table, key []byte) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return bytes.Clone(s.tables[table][string(key)]), nil
}

func (s *memoryStore) Put(table Table, key, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if value == nil {
		delete(s.tables[table], string(key))
		return nil
	}
	if s.tables[table] == nil {
		s.tables[table] = make(map[string][]byte)
	}
	s.tables[table][string(key)] = bytes.Clone(value)
	return nil
}

func (s *memoryStore) Each(table Table, visit func(key, value []byte)) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for key, value := range s.tables[table] {
		visit([]byte(key), value)
	}
	return nil
}

func (s *memoryStore) Close() error { return nil }
