package ivy

import (
	"iter"
	"maps"
	"path"
	"slices"
	"sort"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	rootInode = 1

	// chunkSize is the stretch of a file whose extents are kept in one list, so that
	// a write costs the same however large the file is.
	chunkSize = 1 << 20

	maxPathDepth = 4096
)

// tree is the file system that some records add up to. Every change is made through
// set, unset, edit and replace, which note how to undo it.
type tree struct {
	inodes    map[uint64]*inode
	conflicts []Conflict
	undo      []func() // for the record being applied
}

type inode struct {
	inodeAttr
	entries map[string]uint64
	chunks  map[uint64][]extent // each list is in order, with no overlaps
}

type inodeAttr struct {
	vfs.Spec
	links              uint32 // names, and for a directory "." and each ".."
	size, used         uint64
	accessed, modified time.Time
	latest             time.Time // of the updates that touched it
	updates            uint64
	home               place // where it was last given a name
	creator            stamp
}

func newTree() *tree {
	start := time.Unix(0, 0)
	return &tree{inodes: map[uint64]*inode{rootInode: {
		inodeAttr: inodeAttr{
			Spec: vfs.Spec{Type: vfs.Directory, Mode: 0o777}, links: 2, home: place{dir: rootInode},
			accessed: start, modified: start, latest: start,
		},
		entries: make(map[string]uint64),
	}}}
}

func set[K comparable, V any](t *tree, m map[K]V, key K, value V) {
	noteKey(t, m, key)
	m[key] = value
}

func unset[K comparable, V any](t *tree, m map[K]V, key K) {
	noteKey(t, m, key)
	delete(m, key)
}

func noteKey[K comparable, V any](t *tree, m map[K]V, key K) {
	if old, had := m[key]; had {
		t.undo = append(t.undo, func() { m[key] = old })
	} else {
		t.undo = append(t.undo, func() { delete(m, key) })
	}
}

// edit returns an inode whose attributes the record may now change.
func (t *tree) edit(in *inode, r *record) *inode {
	old := in.inodeAttr
	t.undo = append(t.undo, func() { in.inodeAttr = old })
	in.touch(r.time)
	return in
}

func (a *inodeAttr) touch(when time.Time) {
	if a.updates++; when.After(a.latest) {
		a.latest = when
	}
}

func (a *inodeAttr) public(number uint64) vfs.Attr {
	return vfs.Attr{
		ID: vfs.ID{Inode: number}, Type: a.Type, Mode: a.Mode, Links: a.links, UID: a.UID, GID: a.GID,
		Size: a.size, Used: a.used, Device: a.Device, Accessed: a.accessed, Modified: a.modified,
		// The count makes it move even for an update that is slotted in before the latest.
		Changed: a.latest.Add(time.Duration(a.updates) * time.Microsecond),
	}
}

// directory returns an inode if it is a directory, or else nil.
func (t *tree) directory(number uint64) *inode {
	if in := t.inodes[number]; in != nil && in.Type == vfs.Directory {
		return in
	}
	return nil
}

// at returns what is under a name, or 0.
func (t *tree) at(p place) uint64 {
	if dir := t.directory(p.dir); dir != nil {
		return dir.entries[p.name]
	}
	return 0
}

// ancestry yields a directory and those above it. One that lost its name in a
// conflict still has the parent that it was meant for.
func (t *tree) ancestry(number uint64) iter.Seq2[uint64, *inode] {
	return func(yield func(uint64, *inode) bool) {
		for range len(t.inodes) {
			dir := t.directory(number)
			if dir == nil || number == rootInode || !yield(number, dir) {
				return
			}
			number = dir.home.dir
		}
	}
}

func (t *tree) isWithin(dir, ancestor uint64) bool {
	for number := range t.ancestry(dir) {
		if number == ancestor {
			return true
		}
	}
	return false
}

// pathOf returns a place as a path, as far up as it can be followed.
func (t *tree) pathOf(p place) string {
	names := []string{p.name}
	for _, dir := range t.ancestry(p.dir) {
		if names = append(names, dir.home.name); len(names) == maxPathDepth {
			break
		}
	}
	slices.Reverse(names)
	return "/" + path.Join(names...)
}

// slice returns the part of x from start to end, which may be empty.
func (x extent) slice(start, end uint64) extent {
	start, end = max(start, x.offset), min(end, x.end())
	if start >= end {
		return extent{}
	}
	return extent{offset: start, length: uint32(end - start), block: x.block, skip: x.skip + uint32(start-x.offset), by: x.by}
}

// within yields the parts of a file's extents from start to end.
func (in *inode) within(start, end uint64) iter.Seq[extent] {
	return func(yield func(extent) bool) {
		for chunk := start / chunkSize; chunk*chunkSize < end; chunk++ {
			list := in.chunks[chunk]
			from, to := overlapping(list, start, end)
			for _, x := range list[from:to] {
				if part := x.slice(start, end); part.length > 0 && !yield(part) {
					return
				}
			}
		}
	}
}

// overlapping returns the bounds of the extents in a list that reach between start and end.
func overlapping(list []extent, start, end uint64) (from, to int) {
	return sort.Search(len(list), func(i int) bool { return list[i].end() > start }),
		sort.Search(len(list), func(i int) bool { return list[i].offset >= end })
}

func (in *inode) chunksInOrder() []uint64 { return slices.Sorted(maps.Keys(in.chunks)) }

// replace clears from start to end, within one chunk, and puts with there unless it
// is empty. It returns what was cleared. The inode is being edited.
func (t *tree) replace(in *inode, start, end uint64, with extent) (cleared []extent) {
	chunk := start / chunkSize
	from, to := overlapping(in.chunks[chunk], start, end)
	old := slices.Clone(in.chunks[chunk][from:to])
	var before, after []extent
	for _, x := range old {
		before = appendUnlessEmpty(before, x.slice(0, start))
		cleared = appendUnlessEmpty(cleared, x.slice(start, end))
		after = appendUnlessEmpty(after, x.slice(end, x.end()))
	}
	for _, x := range cleared {
		in.used -= uint64(x.length)
	}
	in.used += uint64(with.length)
	// Only what changes is kept for undoing: a file of many small appends has long lists.
	parts := slices.Concat(appendUnlessEmpty(before, with), after)
	in.splice(chunk, from, to, parts)
	t.undo = append(t.undo, func() { in.splice(chunk, from, from+len(parts), old) })
	return cleared
}

func (in *inode) splice(chunk uint64, from, to int, with []extent) {
	if in.chunks[chunk] = slices.Replace(in.chunks[chunk], from, to, with...); len(in.chunks[chunk]) == 0 {
		delete(in.chunks, chunk)
	}
}

func appendUnlessEmpty(list []extent, x extent) []extent {
	if x.length > 0 {
		return append(list, x)
	}
	return list
}

// write puts extents into a file that is being edited, and returns what they covered.
func (t *tree) write(in *inode, extents []extent) (covered []extent) {
	for _, x := range extents {
		for chunk := x.offset / chunkSize; chunk*chunkSize < x.end(); chunk++ {
			part := x.slice(chunk*chunkSize, (chunk+1)*chunkSize)
			covered = append(covered, t.replace(in, part.offset, part.end(), part)...)
		}
		in.size = max(in.size, x.end())
	}
	return covered
}

// truncate sets the size of a file that is being edited, and returns what was cut off.
func (t *tree) truncate(in *inode, size uint64) (cut []extent) {
	if size < in.size {
		for _, chunk := range in.chunksInOrder() {
			if end := (chunk + 1) * chunkSize; end > size {
				cut = append(cut, t.replace(in, max(size, chunk*chunkSize), end, extent{})...)
			}
		}
	}
	in.size = size
	return cut
}
