package dirstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spritely-nfs/spritely/vfs/ivy"
)

// lockPause is the time between attempts at a lock: a blocking flock cannot be cancelled.
const lockPause = 2 * time.Millisecond

// readFile reads a regular file of at most ivy.MaxBlock bytes.
func readFile(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO must not hang us
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > ivy.MaxBlock {
		return nil, fmt.Errorf("%s is not a file of at most %d bytes", path, ivy.MaxBlock)
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(file, data); err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	return data, nil
}

// replace gives path new contents, atomically and durably.
func (s *Store) replace(path string, data []byte) error {
	if len(data) > ivy.MaxBlock {
		return fmt.Errorf("%d bytes are over the limit of %d", len(data), ivy.MaxBlock)
	}
	file, err := os.CreateTemp(filepath.Join(s.dir, tmpDir), "")
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	return syncPaths(filepath.Dir(path))
}

// makeDir makes sure that dir is on disk, whoever made it. It never makes the
// parent, which would bring back part of a store that has vanished.
func (s *Store) makeDir(dir string) error {
	if _, ok := s.durableDirs.Load(dir); ok {
		return nil
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := syncPaths(filepath.Dir(dir)); err != nil {
		return err
	}
	s.durableDirs.Store(dir, true)
	return nil
}

// makeDirs is os.MkdirAll, but durable.
func makeDirs(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDirs(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncPaths(filepath.Dir(dir))
}

func syncPaths(paths ...string) error {
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// tryLock takes a lock that lasts until file is closed.
func tryLock(file *os.File) (bool, error) {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if err != nil && !errors.Is(err, syscall.EWOULDBLOCK) {
		return false, fmt.Errorf("locking %s: %w", file.Name(), err)
	}
	return err == nil, nil
}

func awaitLock(ctx context.Context, file *os.File) error {
	for {
		if isLocked, err := tryLock(file); isLocked || err != nil {
			return err
		}
		select {
		case <-time.After(lockPause):
		case <-ctx.Done():
			return fmt.Errorf("another process has locked %s: %w", file.Name(), ctx.Err())
		}
	}
}
