package pcapout

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"os"
)

// BatchSize is how much a File should hold before it is flushed.
const BatchSize = 256 << 10

// File is a capture file that holds back what is written until Flush. If that
// is called between packets, the file ends between packets, even on a full disk.
type File struct {
	file    *os.File
	pending bytes.Buffer
	size    int64
	err     error
}

// Create creates or empties a file, and makes it private: a capture holds file
// handles and data. A FIFO or a device is opened as it is.
func Create(path string) (*File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		if err = file.Chmod(0o600); err == nil {
			err = file.Truncate(0)
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &File{file: file}, nil
}

func (f *File) Write(data []byte) (int, error) { return f.pending.Write(data) }

// Pending returns the number of bytes held back.
func (f *File) Pending() int { return f.pending.Len() }

// Flush adds to the file what was held back, or as many whole packets as fit. A failure is final.
func (f *File) Flush() error {
	defer f.pending.Reset()
	if f.err != nil || f.pending.Len() == 0 {
		return f.err
	}
	var written int
	if written, f.err = f.file.Write(f.pending.Bytes()); f.err != nil {
		// A FIFO cannot take anything back.
		_ = f.file.Truncate(f.size + int64(wholeBlocks(f.pending.Bytes()[:written])))
		return f.err
	}
	f.size += int64(f.pending.Len())
	return nil
}

// wholeBlocks returns the length of the complete pcapng blocks that data starts with.
func wholeBlocks(data []byte) (length int) {
	const lengthAt, smallest = 4, 12
	for len(data)-length >= smallest {
		size := binary.LittleEndian.Uint32(data[length+lengthAt:])
		if size < smallest || uint64(size) > uint64(len(data)-length) {
			break
		}
		length += int(size)
	}
	return length
}

// Close flushes and closes the file.
func (f *File) Close() error { return cmp.Or(f.Flush(), f.file.Close()) }
