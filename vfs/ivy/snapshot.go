package ivy

import (
	"bytes"
	"context"
	"maps"
	"math"
	"slices"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// A snapshot is taken after so many records, or after one for each so many
	// objects. Its cost for each record is then the same however large the tree is.
	recordsPerSnapshot = 1024
	objectsPerRecord   = 16

	// maxSnapshotBlocks is what one manifest can list: 4 GiB of attributes, names and extents.
	maxSnapshotBlocks = 8192

	// maxSnapshotsBack is how many snapshots are passed over to find one that fits.
	maxSnapshotsBack = maxBacklog / recordsPerSnapshot
)

// manifest describes a snapshot: the tree that a beginning of the order adds up to.
type manifest struct {
	seen     vector
	latest   map[string]Hash
	last     position
	previous Hash // an earlier snapshot, for when a record turns up that belongs before last
	parts    []Hash
}

func (m *manifest) EncodeXDR(e *xdr.Encoder) {
	encodeVersion(e)
	m.seen.encode(e)
	for _, name := range slices.Sorted(maps.Keys(m.seen)) {
		e.FixedOpaque(new(m.latest[name])[:])
	}
	stamp{m.last.author, m.last.seen}.encode(e)
	e.FixedOpaque(m.previous[:])
	e.ArrayLen(len(m.parts), maxSnapshotBlocks)
	for _, part := range m.parts {
		e.FixedOpaque(part[:])
	}
}

func (m *manifest) DecodeXDR(d *xdr.Decoder) {
	hash := func() (h Hash) {
		d.FixedOpaque(h[:])
		return h
	}
	decodeVersion(d)
	*m = manifest{seen: decodeVector(d), latest: make(map[string]Hash)}
	for _, name := range slices.Sorted(maps.Keys(m.seen)) {
		m.latest[name] = hash()
	}
	last := decodeStamp(d)
	m.last, m.previous = position{last.number, last.author}, hash()
	for range d.ArrayLen(maxSnapshotBlocks, len(Hash{})) {
		m.parts = append(m.parts, hash())
	}
}

// snapshotRef is a snapshot, and how many records it covers.
type snapshotRef struct {
	hash    Hash
	covered uint64
}

func newestSnapshot(heads map[string]*head) (newest snapshotRef) {
	for _, h := range heads {
		if h.covered > newest.covered {
			newest = snapshotRef{h.snapshot, h.covered}
		}
	}
	return newest
}

// fromSnapshot returns the latest snapshot that all other records come after, and those records.
func (f *FS) fromSnapshot(ctx context.Context, heads map[string]*head) (*history, []applied, error) {
	hash := newestSnapshot(heads).hash
	var late []applied // from the last snapshot tried: they rule out others without reading the logs again
	for range maxSnapshotsBack {
		h, m := newHistory(), manifest{}
		if hash != (Hash{}) {
			block, err := f.blocks.get(ctx, hash)
			if err != nil {
				return nil, nil, err
			}
			if err := xdr.Unmarshal(block, &m); err != nil {
				return nil, nil, corrupt("snapshot %v: %v", hash, err)
			}
			h.seen, h.latest, h.base = m.seen, m.latest, m.last
		}
		isAhead := false // of a head that was read a moment before the one that named it
		for name, count := range h.seen {
			isAhead = isAhead || heads[name] == nil || heads[name].number < count
		}
		if !isAhead && (hash == Hash{} || h.admits(late)) {
			records, err := f.recordsAfter(ctx, h, heads)
			if err != nil || hash == (Hash{}) {
				return h, records, err
			}
			if h.admits(records) {
				return h, records, f.loadTree(ctx, h.tree, m.parts)
			}
			late = records
		}
		hash = m.previous
	}
	return nil, nil, corrupt("none of the latest %d snapshots fits the logs", maxSnapshotsBack)
}

func (f *FS) loadTree(ctx context.Context, t *tree, parts []Hash) error {
	all, err := f.blocks.getAll(ctx, parts)
	if err != nil {
		return err
	}
	if err := xdr.Unmarshal(bytes.Join(all, nil), t); err != nil {
		return corrupt("a snapshot: %v", err)
	}
	return nil
}

// snapshotIfDue stores a snapshot in the background. The next head tells of it.
func (f *FS) snapshotIfDue() {
	f.mu.Lock()
	defer f.mu.Unlock()
	newest, h := f.newestSnapshot(), f.history
	if f.snapshotting || f.ctx.Err() != nil || h.seen.sum() < newest.covered+uint64(max(recordsPerSnapshot, len(h.tree.inodes)/objectsPerRecord)) {
		return
	}
	f.snapshotting = true
	f.background.Go(func() {
		taken, err := f.takeSnapshot(newest.hash)
		if err != nil && f.ctx.Err() == nil {
			f.logger.Warn("cannot store a snapshot, so starting will take longer", "error", err)
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.snapshotting = false; err == nil {
			f.ownSnapshot = taken
		}
	})
}

// newestSnapshot expects the mutex to be held.
func (f *FS) newestSnapshot() snapshotRef {
	if published := newestSnapshot(f.heads); published.covered > f.ownSnapshot.covered {
		return published
	}
	return f.ownSnapshot
}

func (f *FS) takeSnapshot(previous Hash) (snapshotRef, error) {
	f.mu.RLock()
	h := f.history
	m := manifest{seen: maps.Clone(h.seen), latest: maps.Clone(h.latest), last: h.last(), previous: previous}
	encoded, err := xdr.Append(nil, h.tree)
	f.mu.RUnlock()
	if err != nil {
		return snapshotRef{}, err
	}
	var parts [][]byte
	for part := range slices.Chunk(encoded, MaxBlock) {
		parts = append(parts, bytes.Clone(part)) // so that the cache can let go of each by itself
	}
	if m.parts, err = f.blocks.putAll(f.ctx, parts); err != nil {
		return snapshotRef{}, err
	}
	if encoded, err = xdr.Append(nil, &m); err != nil {
		return snapshotRef{}, err
	}
	hash, err := f.blocks.put(f.ctx, encoded)
	return snapshotRef{hash, m.seen.sum()}, err
}

func (t *tree) EncodeXDR(e *xdr.Encoder) {
	e.ArrayLen(len(t.inodes), xdr.NoLimit)
	for number, in := range t.inodes {
		e.Uint64(number)
		in.encode(e)
	}
	e.ArrayLen(len(t.conflicts), xdr.NoLimit)
	for _, c := range t.conflicts {
		e.String(c.ID, maxNameLength)
		e.Uint32(uint32(c.Kind))
		e.String(c.Path, xdr.NoLimit)
		e.String(c.Loser, maxNameLength)
		encodeTime(e, c.Time)
		e.Uint64(c.Object.Inode)
	}
}

func (t *tree) DecodeXDR(d *xdr.Decoder) {
	*t = tree{inodes: make(map[uint64]*inode)}
	for n := d.ArrayLen(xdr.NoLimit, 8); n > 0 && d.Err() == nil; n-- {
		number := d.Uint64()
		t.inodes[number] = decodeInode(d)
	}
	for n := d.ArrayLen(xdr.NoLimit, 8); n > 0 && d.Err() == nil; n-- {
		t.conflicts = append(t.conflicts, Conflict{
			ID: d.String(maxNameLength), Kind: ConflictKind(d.Uint32()), Path: d.String(xdr.NoLimit),
			Loser: d.String(maxNameLength), Time: decodeTime(d), Object: vfs.ID{Inode: d.Uint64()},
		})
	}
	if !t.isSound() {
		d.Fail(xdr.ErrBadValue)
	}
}

// isSound checks what apply relies on: that no name leads nowhere, or could come to.
func (t *tree) isSound() bool {
	names := make(map[uint64]uint32)
	for number, in := range t.inodes {
		if number == 0 || in.links > math.MaxInt32 || in.size > math.MaxInt64 {
			return false
		}
		for _, number := range in.entries {
			names[number]++
		}
	}
	for number, count := range names {
		if in := t.inodes[number]; in == nil || number == rootInode || count > in.links || count > 1 && in.Type == vfs.Directory {
			return false
		}
	}
	return t.directory(rootInode) != nil
}

func (in *inode) encode(e *xdr.Encoder) {
	encodeSpec(e, &in.Spec)
	e.Uint32(in.links)
	e.Uint64(in.size)
	encodeTime(e, in.accessed)
	encodeTime(e, in.modified)
	encodeTime(e, in.latest)
	e.Uint64(in.updates)
	in.home.encode(e)
	in.creator.encode(e)
	switch in.Type {
	case vfs.Directory:
		for name, number := range in.entries {
			e.Bool(true)
			place{number, name}.encode(e)
		}
		e.Bool(false)
	case vfs.Regular:
		for _, list := range in.chunks {
			for _, x := range list {
				e.Bool(true)
				x.encode(e)
				x.by.encode(e)
			}
		}
		e.Bool(false)
	}
}

func decodeInode(d *xdr.Decoder) *inode {
	in := &inode{inodeAttr: inodeAttr{
		Spec: decodeSpec(d), links: d.Uint32(), size: d.Uint64(),
		accessed: decodeTime(d), modified: decodeTime(d), latest: decodeTime(d), updates: d.Uint64(),
		home: place{d.Uint64(), d.String(vfs.MaxName)}, creator: decodeStamp(d),
	}}
	switch in.Type {
	case vfs.Directory:
		for in.entries = make(map[string]uint64); d.Bool(); {
			entry := decodePlace(d)
			in.entries[entry.name] = entry.dir
		}
	case vfs.Regular:
		for in.chunks = make(map[uint64][]extent); d.Bool(); {
			x := decodeExtent(d)
			x.by = decodeStamp(d)
			chunk := x.offset / chunkSize
			list := in.chunks[chunk]
			if x.end() > min(in.size, (chunk+1)*chunkSize) || len(list) > 0 && list[len(list)-1].end() > x.offset {
				d.Fail(xdr.ErrBadValue)
			}
			in.chunks[chunk] = append(list, x)
			in.used += uint64(x.length)
		}
	}
	return in
}
