// Package rescue keeps, on the client's own disk, writes that could not be sent.
//
// Each rescue is a new directory with two files. "data" has the unsent bytes at
// their offsets, with holes between them. "about.json" says which bytes those are.
package rescue

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spritely-nfs/spritely/internal/text"
)

const formatVersion = 1

// File is the unsent part of a file.
type File struct {
	Name   string // as it was last opened
	Size   uint64 // as its writer saw it
	Cause  string
	Pieces []Piece
}

// Piece is adjacent bytes.
type Piece struct {
	Offset uint64
	Data   []byte
}

type about struct {
	Version int       `json:"version"`
	Server  string    `json:"server"`
	Name    string    `json:"name"`
	Time    time.Time `json:"time"`
	Cause   string    `json:"cause"`
	Size    uint64    `json:"size"`
	Ranges  []extent  `json:"ranges"`
}

type extent struct {
	Offset uint64 `json:"offset"`
	Length uint64 `json:"length"`
}

// DefaultDir returns where rescues go unless the user says otherwise.
func DefaultDir() string {
	base := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(base) {
		home, err := os.UserHomeDir()
		if err != nil {
			return os.TempDir()
		}
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "spritely", "recovered")
}

// Save stores a file durably under dir, or failing that under the temporary
// directory, and returns the new directory.
func Save(dir, server string, file File) (string, error) {
	path, err := saveIn(dir, server, file)
	if err == nil {
		return path, nil
	}
	path, fallbackErr := saveIn(os.TempDir(), server, file)
	if fallbackErr != nil {
		return "", errors.Join(err, fallbackErr)
	}
	return path, nil
}

func saveIn(dir, server string, file File) (string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	now := time.Now().UTC()
	path, err := os.MkdirTemp(dir, fmt.Sprintf("spritely-%s-", now.Format("20060102-150405")))
	if err != nil {
		return "", err
	}
	record := about{
		Version: formatVersion, Server: server, Name: text.Escape(file.Name), Time: now, Cause: file.Cause, Size: file.Size,
	}
	for _, piece := range file.Pieces {
		if last := len(record.Ranges) - 1; last >= 0 && record.Ranges[last].Offset+record.Ranges[last].Length == piece.Offset {
			record.Ranges[last].Length += uint64(len(piece.Data))
		} else {
			record.Ranges = append(record.Ranges, extent{piece.Offset, uint64(len(piece.Data))})
		}
	}
	encoded, err := json.MarshalIndent(record, "", "  ")
	if err == nil {
		err = errors.Join(
			write(filepath.Join(path, "data"), file.Pieces),
			write(filepath.Join(path, "about.json"), []Piece{{Data: append(encoded, '\n')}}))
	}
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(path))
	}
	syncDir(path)
	syncDir(dir)
	return path, nil
}

func write(path string, pieces []Piece) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	for _, piece := range pieces {
		if _, err = f.WriteAt(piece.Data, int64(piece.Offset)); err != nil {
			break
		}
	}
	return errors.Join(err, f.Sync(), f.Close())
}

// syncDir is best effort, since not every system can.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}
