package ivy

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/internal/parallel"
)

const (
	// dataBlockSize lets a block be fetched for a small read at a fair price, and
	// keeps well within what etcd takes in one request.
	dataBlockSize = 256 << 10

	// Past either of these, writes that are being held back are stored.
	maxHeldBytes  = 64 << 20
	maxHeldWrites = 4096 // of one file

	heldOverhead = 256 // for each write
)

// held is a file's writes that have not been synced. Only this participant sees them.
type held struct {
	writes   []heldWrite // in the order they came
	end      uint64
	modified time.Time
	basis    vector // what had been seen at the first of them
	home     place
}

type heldWrite struct {
	offset uint64
	data   []byte
}

// hold keeps a write back, and stores some if too much is held.
func (f *FS) hold(ctx context.Context, number uint64, data []byte, offset uint64) error {
	if err := f.makeRoom(ctx, number); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	in, err := f.history.tree.living(number)
	if err != nil {
		return err
	}
	h := f.held[number]
	if h == nil {
		h = &held{basis: maps.Clone(f.history.seen), home: in.home}
		f.held[number] = h
	}
	h.writes = append(h.writes, heldWrite{offset, bytes.Clone(data)})
	h.end, h.modified = max(h.end, offset+uint64(len(data))), f.now()
	f.heldBytes += len(data) + heldOverhead
	return nil
}

func (f *FS) makeRoom(ctx context.Context, number uint64) error {
	f.mu.RLock()
	overall, own := f.heldBytes >= maxHeldBytes, f.held[number] != nil && len(f.held[number].writes) >= maxHeldWrites
	f.mu.RUnlock()
	switch {
	case overall:
		return f.flushAll(ctx)
	case own:
		return f.flush(ctx, number)
	}
	return nil
}

func (f *FS) flushAll(ctx context.Context) error {
	f.mu.RLock()
	numbers := slices.Collect(maps.Keys(f.held))
	f.mu.RUnlock()
	return parallel.Do(len(numbers), parallelBlocks, func(i int) error { return f.flush(ctx, numbers[i]) })
}

// flush stores a file's held writes, in parallel, under one new head. After a failure
// they are still held.
func (f *FS) flush(ctx context.Context, number uint64) error {
	f.flushing.Lock(number)
	defer f.flushing.Unlock(number)
	f.mu.RLock()
	live, taken := f.held[number], held{}
	if live != nil {
		taken = *live
	}
	f.mu.RUnlock()
	if live == nil {
		return nil
	}
	data, extents, blockOf := pack(taken.writes)
	hashes, err := f.blocks.putAll(ctx, data)
	if err != nil {
		return err
	}
	for i := range extents {
		extents[i].block = hashes[blockOf[i]]
	}
	err = f.update(ctx, func(*tree) (records []*record, _ error) {
		if f.held[number] != live { // we have removed the file meanwhile
			return nil, nil
		}
		for some := range slices.Chunk(extents, maxExtentsPerRecord) {
			records = append(records, &record{
				action: actWrite, inode: number, at: taken.home, extents: some, time: taken.modified, basis: taken.basis,
			})
		}
		return records, nil
	})
	if err == nil {
		f.release(number, len(taken.writes))
	}
	return err
}

// release forgets the first count of a file's held writes.
func (f *FS) release(number uint64, count int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	h := f.held[number]
	if h == nil {
		return
	}
	count = min(count, len(h.writes))
	for _, w := range h.writes[:count] {
		f.heldBytes -= len(w.data) + heldOverhead
	}
	if h.writes = slices.Clone(h.writes[count:]); len(h.writes) == 0 {
		delete(f.held, number)
	}
}

// pack lays writes end to end in blocks. The extents lack their hashes; blockOf says
// which block each is in.
func pack(writes []heldWrite) (data [][]byte, extents []extent, blockOf []int) {
	for _, w := range writes {
		for len(w.data) > 0 {
			if len(data) == 0 || len(data[len(data)-1]) == dataBlockSize {
				data = append(data, nil)
			}
			block, last := len(data)-1, len(extents)-1
			length := min(len(w.data), dataBlockSize-len(data[block]))
			if last >= 0 && blockOf[last] == block && extents[last].end() == w.offset {
				extents[last].length += uint32(length)
			} else {
				extents = append(extents, extent{offset: w.offset, length: uint32(length), skip: uint32(len(data[block]))})
				blockOf = append(blockOf, block)
			}
			data[block] = append(data[block], w.data[:length]...)
			w = heldWrite{w.offset + uint64(length), w.data[length:]}
		}
	}
	return data, extents, blockOf
}
