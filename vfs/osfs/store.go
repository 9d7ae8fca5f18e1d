//go:build linux || darwin || freebsd

package osfs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

const maxStoreBytes = 1 << 30

// hintsBucket carries the version of the format. A key is an inode number, and a
// value is the parent's number, a byte that is 1 for a directory, and the name.
// Numbers have 8 bytes, big-endian.
var hintsBucket = []byte("hints-v1")

var (
	errCorrupt    = errors.New("the file is corrupt")
	errStoreLarge = errors.New("the file has reached its size limit")
)

// store keeps hints in a file. It has no errors: hints that it loses cost a search.
type store struct {
	path string
	log  *slog.Logger

	mu      sync.Mutex // so that no call is inside a database that has panicked
	db      *bbolt.DB  // nil once given up
	file    *os.File
	failing bool // the last write failed, and that was logged
}

// openStore returns nil if there is to be no store.
func openStore(path string, log *slog.Logger) *store {
	if path == "" {
		return nil
	}
	s := &store{path: path, log: log.With("index", path)}
	err := s.open()
	_, system := errors.AsType[unix.Errno](err)
	switch {
	case err == nil:
	case errors.Is(err, unix.EWOULDBLOCK):
		s.log.Warn("another process holds the index; keeping it in memory only")
	case system:
		s.log.Warn("cannot open the index; keeping it in memory only", "cause", err)
	default:
		s.replace(err)
	}
	if s.db == nil {
		return nil
	}
	return s
}

// guarded turns the panics and memory faults of a damaged database into errCorrupt.
func guarded(call func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errCorrupt, cause)
		}
	}()
	return call()
}

func (s *store) open() error {
	if info, err := os.Stat(s.path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("not a regular file: %w", unix.EINVAL)
	}
	var onTrial bool
	options := &bbolt.Options{
		Timeout:      time.Millisecond,
		FreelistType: bbolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			if s.file, err = os.OpenFile(name, flag, mode); err != nil {
				return nil, err
			}
			// The lock comes first, as a file that another process is writing looks damaged.
			if err = unix.Flock(int(s.file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
				onTrial, err = admitIndex(s.file)
			}
			if err != nil {
				_ = s.file.Close()
				return nil, err
			}
			return s.file, nil
		},
	}
	err := guarded(func() (err error) {
		if s.db, err = bbolt.Open(s.path, 0o600, options); err != nil {
			return err
		}
		return s.db.Update(func(tx *bbolt.Tx) error {
			if first, _ := tx.Cursor().First(); first != nil && tx.Bucket(hintsBucket) == nil {
				return errors.New("the file is of another version")
			}
			if bucket := tx.Bucket(hintsBucket); bucket != nil && onTrial {
				bucket.Stats() // visits every page
			}
			_, err := tx.CreateBucketIfNotExists(hintsBucket)
			return err
		})
	})
	if err == nil {
		err = os.Remove(checksumPath(s.path))
	}
	if err != nil {
		s.release(err)
	}
	return err
}

// release lets go of the file. A database that panicked may still hold its own
// locks, so it is abandoned rather than closed.
func (s *store) release(cause error) {
	if errors.Is(cause, errCorrupt) && s.file != nil {
		_ = s.file.Close()
	} else if s.db != nil {
		_ = guarded(s.db.Close) // everything was committed already
	}
	s.db, s.file = nil, nil
}

func (s *store) replace(cause error) {
	s.log.Warn("starting the index afresh", "cause", cause)
	s.release(cause)
	_ = os.Remove(checksumPath(s.path)) // if it stays, opening says so
	err := os.Remove(s.path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = s.open()
	}
	if err != nil {
		s.log.Warn("cannot replace the index; keeping it in memory only", "cause", err)
	}
}

func (s *store) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db != nil {
		recordChecksum(s.file)
	}
	s.release(nil)
}

func (s *store) get(inode uint64) (h hint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return hint{}
	}
	err := guarded(func() error {
		return s.db.View(func(tx *bbolt.Tx) error {
			h = decodeHint(tx.Bucket(hintsBucket).Get(binary.BigEndian.AppendUint64(nil, inode)))
			return nil
		})
	})
	if err != nil {
		s.replace(err)
	}
	return h
}

// put writes in short transactions, as reads wait for each.
func (s *store) put(changes map[uint64]hint) {
	for inodes := range slices.Chunk(slices.Sorted(maps.Keys(changes)), saveBatch) {
		s.update(func(bucket *bbolt.Bucket) (err error) {
			for _, inode := range inodes {
				key := binary.BigEndian.AppendUint64(nil, inode)
				if h := changes[inode]; h.name == "" {
					err = bucket.Delete(key)
				} else {
					err = bucket.Put(key, encodeHint(h))
				}
				if err != nil {
					break
				}
			}
			return err
		})
	}
}

func (s *store) update(change func(*bbolt.Bucket) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return
	}
	err := guarded(func() error {
		return s.db.Update(func(tx *bbolt.Tx) error {
			if tx.Size() > maxStoreBytes {
				return errStoreLarge
			}
			return change(tx.Bucket(hintsBucket))
		})
	})
	if errors.Is(err, errCorrupt) || errors.Is(err, errStoreLarge) {
		s.replace(err)
	} else if err != nil && !s.failing {
		s.log.Warn("cannot save the index", "cause", err)
	}
	s.failing = err != nil
}

func encodeHint(h hint) []byte {
	value := append(binary.BigEndian.AppendUint64(nil, h.parent), 0)
	if h.isDir {
		value[8] = 1
	}
	return append(value, h.name...)
}

// decodeHint returns the zero hint for a bad value. Above all, no name such as
// ".." may reach a path.
func decodeHint(value []byte) hint {
	const nameAt = 9
	if len(value) <= nameAt || len(value) > nameAt+vfs.MaxName || vfs.CheckName(string(value[nameAt:])) != nil {
		return hint{}
	}
	return hint{parent: binary.BigEndian.Uint64(value), isDir: value[8] == 1, name: string(value[nameAt:])}
}
