// Package state keeps what a server must remember across restarts, in one
// versioned bbolt file of its state directory.
package state

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	fileName      = "state.db"
	formatVersion = "1"
	secretSize    = 32

	// lockWait lets a server that was just killed finish dying.
	lockWait = time.Second
)

// Table names a set of records.
type Table string

// The tables. Their keys and values are part of the format.
const (
	meta     Table = "meta"
	FileIDs  Table = "fileids"
	Creators Table = "creators"
	Promises Table = "promises"
	Sessions Table = "sessions"
)

// Store is a small key-value store that is safe for concurrent use.
type Store interface {
	// Get returns a copy of the value, or nil.
	Get(table Table, key []byte) ([]byte, error)

	// Put stores a value durably. A nil value deletes the record.
	Put(table Table, key, value []byte) error

	// Each visits every record. The slices are valid only during the visit.
	Each(table Table, visit func(key, value []byte)) error

	Close() error
}

// Secret returns the key for file handles, and makes it on first use.
func Secret(store Store) ([]byte, error) {
	name := []byte("secret")
	secret, err := store.Get(meta, name)
	switch {
	case err != nil:
		return nil, damaged(err)
	case len(secret) == secretSize:
		return secret, nil
	case secret != nil:
		return nil, damaged(errors.New("its key has the wrong size"))
	}
	secret = make([]byte, secretSize)
	rand.Read(secret)
	return secret, store.Put(meta, name, secret)
}

type diskStore struct{ db *bolt.DB }

// Open opens or creates the store in dir, which it makes private and locks.
func Open(dir string) (Store, error) {
	store, err := open(dir)
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("state directory %s is in use by another server: stop that one, or choose another directory", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("state directory %s: %w", dir, err)
	}
	return store, nil
}

func open(dir string) (_ Store, err error) {
	if err := makePrivate(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fileName)
	if err := create(path); err != nil {
		return nil, err
	}
	store := &diskStore{}
	err = guard(func() (err error) {
		store.db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait})
		return err
	})
	if errors.Is(err, bolterrors.ErrTimeout) || errors.Is(err, os.ErrPermission) {
		return nil, err
	}
	if err != nil {
		return nil, damaged(err)
	}
	version, err := store.Get(meta, []byte("version"))
	switch {
	case err != nil:
		err = damaged(err)
	case version == nil:
		err = damaged(errors.New("it has no format version"))
	case string(version) != formatVersion:
		err = fmt.Errorf("%s has format version %q, and this release reads only version %s: use the release that wrote it",
			fileName, version, formatVersion)
	default:
		return store, nil
	}
	store.Close()
	return nil, err
}

func damaged(cause error) error {
	return fmt.Errorf("%s is damaged (%w): restore it, or remove it and mount again on every client", fileName, cause)
}

// create makes the file if it is missing. It appears whole or not at all.
func create(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	draft := path + "." + rand.Text()
	defer os.Remove(draft)
	db, err := bolt.Open(draft, 0o600, nil)
	if err != nil {
		return err
	}
	err = (&diskStore{db}).Put(meta, []byte("version"), []byte(formatVersion))
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// A link cannot replace the file of a server that started at the same moment.
	if err = os.Link(draft, path); err != nil && !errors.Is(err, os.ErrExist) {
		if err := os.Rename(draft, path); err != nil { // for file systems without links
			return err
		}
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// guard turns bbolt's panics and faults on a damaged file into errors.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return use()
}

func (s *diskStore) view(table Table, read func(*bolt.Bucket) error) error {
	return guard(func() error {
		return s.db.View(func(tx *bolt.Tx) error {
			if bucket := tx.Bucket([]byte(table)); bucket != nil {
				return read(bucket)
			}
			return nil
		})
	})
}

func (s *diskStore) Get(table Table, key []byte) (value []byte, err error) {
	err = s.view(table, func(bucket *bolt.Bucket) error {
		value = bytes.Clone(bucket.Get(key))
		return nil
	})
	return value, err
}

func (s *diskStore) Each(table Table, visit func(key, value []byte)) error {
	return s.view(table, func(bucket *bolt.Bucket) error {
		return bucket.ForEach(func(key, value []byte) error {
			visit(key, value)
			return nil
		})
	})
}

func (s *diskStore) Put(table Table, key, value []byte) error {
	return guard(func() error {
		return s.db.Update(func(tx *bolt.Tx) error {
			bucket, err := tx.CreateBucketIfNotExists([]byte(table))
			switch {
			case err != nil:
				return err
			case value == nil:
				return bucket.Delete(key)
			}
			return bucket.Put(key, value)
		})
	})
}

func (s *diskStore) Close() error { return s.db.Close() }
