package sunrpc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Record marking: RFC 5531, section 11.
const (
	markSize     = 4
	lastFragment = 1 << 31
)

// AppendRecord appends message to buf as a record of one fragment.
func AppendRecord(buf, message []byte) []byte {
	return append(binary.BigEndian.AppendUint32(buf, lastFragment|uint32(len(message))), message...)
}

// ReadRecord reads one record from a stream and joins its fragments. It returns
// [ErrTooLarge] for a record of over limit bytes, and [io.EOF] only between records.
func ReadRecord(r io.Reader, limit int) ([]byte, error) {
	record, err := (&recordReader{source: r, limit: limit}).next()
	if err != nil {
		return nil, err
	}
	return record.data, nil
}

// markRecord fills in the mark for which every outgoing buffer leaves room.
// One fragment in one write is all that some boot clients can read.
func markRecord(b *buffer) {
	binary.BigEndian.PutUint32(b.data, lastFragment|uint32(len(b.data)-markSize))
}

// trustedSize is how much is allocated on the word of a record mark alone.
// Beyond it, storage grows with the bytes that really arrive.
const trustedSize = 8<<10 + bufferSlack

type recordReader struct {
	source io.Reader
	limit  int

	// reserve, if set, is told how many more bytes are about to be held. It may block.
	reserve func(bytes int) error

	proven int // the largest record so far: a peer that sent one is believed next time
	mark   [markSize]byte
}

func (r *recordReader) next() (*buffer, error) {
	var record *buffer
	size, emptyFragments := 0, 0
	for {
		if _, err := io.ReadFull(r.source, r.mark[:]); err != nil {
			if record != nil {
				err = unexpectedEOF(err)
			}
			return nil, err
		}
		mark := binary.BigEndian.Uint32(r.mark[:])
		length := int(mark &^ lastFragment)
		if length == 0 {
			emptyFragments++ // counted as bytes, so that a record cannot go on for ever
		}
		if length > r.limit-size || emptyFragments > r.limit {
			return nil, fmt.Errorf("%w: a record of over %d bytes", ErrTooLarge, r.limit)
		}
		size += length
		var err error
		if record, err = r.fill(record, size); err != nil {
			return nil, err
		}
		if mark&lastFragment != 0 {
			r.proven = max(r.proven, size)
			return record, nil
		}
	}
}

// fill reads until record, which may be nil, holds size bytes.
func (r *recordReader) fill(record *buffer, size int) (_ *buffer, err error) {
	for record == nil || len(record.data) < size {
		if record == nil || len(record.data) == cap(record.data) {
			if record, err = r.grow(record, size); err != nil {
				return nil, err
			}
		}
		have, end := len(record.data), min(size, cap(record.data))
		record.data = record.data[:end]
		if _, err := io.ReadFull(r.source, record.data[have:]); err != nil {
			return nil, unexpectedEOF(err)
		}
	}
	return record, nil
}

func (r *recordReader) grow(old *buffer, size int) (*buffer, error) {
	var kept []byte
	if old != nil {
		kept = old.data
		defer old.release()
	}
	// Doubling at the least keeps a record of many small fragments linear.
	size = min(max(size, 2*len(kept)), max(trustedSize, r.proven, 8*len(kept)), r.limit)
	if r.reserve != nil {
		if err := r.reserve(max(size, 1) - len(kept)); err != nil {
			return nil, err
		}
	}
	record := newBuffer(size)
	record.data = append(record.data, kept...)
	return record, nil
}

func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
