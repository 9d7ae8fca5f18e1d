//go:build linux || darwin || freebsd

package osfs

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
)

// bbolt trusts its file, and some damage makes it recurse or allocate without end, which
// no recover can catch. So an index that was closed has a checksum beside it, and is
// thrown away unread if that differs.
//
// One that has none, as after a crash, is on trial: a checksum that fits no file is
// written first. Should reading the index end the process, the next start discards it.

const checksumVersion = 1

func checksumPath(index string) string { return index + ".sum" }

func checksumOf(index *os.File) ([]byte, error) {
	sum := crc32.NewIEEE()
	size, err := io.Copy(sum, io.NewSectionReader(index, 0, 2*maxStoreBytes))
	return fmt.Appendf(nil, "%d %d %08x\n", checksumVersion, size, sum.Sum32()), err
}

// admitIndex returns errCorrupt unless the index may be read. It reports whether that
// reading is a trial.
func admitIndex(index *os.File) (onTrial bool, err error) {
	const maxChecksum = 64
	record, err := os.Open(checksumPath(index.Name()))
	if errors.Is(err, fs.ErrNotExist) {
		return true, os.WriteFile(checksumPath(index.Name()), nil, 0o600)
	} else if err != nil {
		return false, err
	}
	defer record.Close()
	recorded, readErr := io.ReadAll(io.LimitReader(record, maxChecksum))
	actual, err := checksumOf(index)
	if err = errors.Join(readErr, err); err == nil && !bytes.Equal(recorded, actual) {
		err = errCorrupt
	}
	return false, err
}

// recordChecksum is best effort: without one, the index is only put on trial.
func recordChecksum(index *os.File) {
	if sum, err := checksumOf(index); err == nil {
		_ = os.WriteFile(checksumPath(index.Name()), sum, 0o600)
	}
}
