package capture

import (
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"hash/maphash"
	"strings"
)

// Files and names are known by seeded 64-bit hashes, which keeps the table small.
type (
	fileID uint64 // of a server and a handle; 0 is none
	nameID struct {
		dir  fileID
		name uint64
	}
)

// place is a file, or a name in a directory, that a call refers to.
type place struct {
	nameID  // without a name, dir is the file itself
	path    string
	nameLen int // the name is the end of path
}

func (p *place) base() string { return p.path[len(p.path)-p.nameLen:] }

type file struct {
	place
	id      fileID
	checked uint64 // the generation in which path was right
}

// fileTable holds the paths of the files that were used last.
type fileTable struct {
	seed       maphash.Seed
	byID       map[fileID]*node[file]
	byName     map[nameID]*node[file]
	queue      queue[file]
	spares     spares[file]
	bytes      int
	evicted    int
	generation uint64 // rises when paths below some directory may have changed
	scratch    []byte
	recent     [1024]string // paths that need not be allocated again
}

func (t *fileTable) id(server [16]byte, handle []byte) fileID {
	return fileID(maphash.Bytes(t.seed, server[:])*31+maphash.Bytes(t.seed, handle)) | 1
}

// intern returns the scratch buffer as a string.
func (t *fileTable) intern() string {
	const maxRecent = 256
	if len(t.scratch) > maxRecent {
		return string(t.scratch)
	}
	slot := &t.recent[maphash.Bytes(t.seed, t.scratch)%uint64(len(t.recent))]
	if *slot != string(t.scratch) {
		*slot = string(t.scratch)
	}
	return *slot
}

// join returns the path of a name in dir. It shares no storage with either.
func (t *fileTable) join(dir, name string) string {
	t.scratch = append(t.scratch[:0], dir...)
	if dir != "" && !strings.HasSuffix(dir, "/") {
		t.scratch = append(t.scratch, '/')
	}
	t.scratch = append(t.scratch, name[max(0, len(name)-maxPath):]...)
	if extra := len(t.scratch) - maxPath; extra > 0 {
		t.scratch = t.scratch[:copy(t.scratch, t.scratch[extra:])]
		copy(t.scratch, "...")
	}
	return t.intern()
}

// path returns a file's path, brought up to date with renames of its parents.
func (t *fileTable) path(id fileID, depth int) (string, bool) {
	n := t.byID[id]
	if n == nil {
		return "", false
	}
	t.queue.touch(n)
	f := &n.value
	if f.checked != t.generation && depth > 0 {
		f.checked = t.generation // first, so that a cycle ends
		if dir, ok := t.path(f.dir, depth-1); ok {
			// A path that would take the table well over its limit stays as it was.
			if path := t.join(dir, f.base()); t.bytes+len(path)-len(f.path) <= maxFileBytes+maxFileBytes/4 {
				t.bytes += len(path) - len(f.path)
				f.path = path
			}
		}
	}
	return f.path, true
}

// at returns the place of a handle.
func (t *fileTable) at(server [16]byte, handle []byte) place {
	if len(handle) == 0 {
		return place{}
	}
	id := t.id(server, handle)
	path, ok := t.path(id, maxDepth)
	if !ok {
		var sum [4]byte
		binary.BigEndian.PutUint32(sum[:], crc32.ChecksumIEEE(handle))
		t.scratch = append(hex.AppendEncode(append(t.scratch[:0], '<'), sum[:]), '>')
		path = t.intern()
	}
	return place{nameID: nameID{dir: id}, path: path}
}

// below returns the place of a name in dir.
func (t *fileTable) below(dir place, name string) place {
	if name == "" || dir.dir == 0 {
		return dir
	}
	path := t.join(dir.path, name)
	return place{nameID{dir.dir, maphash.String(t.seed, name)}, path, min(len(name), len(path))}
}

// learn records that a handle is at that place.
func (t *fileTable) learn(server [16]byte, handle []byte, at place) {
	if name := at.base(); len(handle) == 0 || name == "" || name == "." || name == ".." {
		return
	}
	id := t.id(server, handle)
	if id == at.dir {
		return
	}
	n := t.byID[id]
	if n == nil {
		n = t.spares.get()
		n.value = file{id: id}
		t.byID[id] = n
		t.queue.push(n)
	}
	t.move(n, at)
}

// rename moves the file at from, if it is known.
func (t *fileTable) rename(from, to place) {
	if n := t.byName[from.nameID]; n != nil && to.nameLen > 0 {
		t.move(n, to)
	}
}

func (t *fileTable) move(n *node[file], to place) {
	f := &n.value
	if f.nameID != to.nameID || f.path != to.path {
		t.unname(n)
		t.bytes += len(to.path)
		f.place = to
		t.generation++
	}
	t.byName[f.nameID] = n
	t.queue.touch(n)
	for t.queue.len > maxFiles || t.bytes > maxFileBytes {
		oldest := t.queue.oldest
		t.unname(oldest)
		delete(t.byID, oldest.value.id)
		t.queue.remove(oldest)
		t.spares.put(oldest)
		t.evicted++
	}
}

func (t *fileTable) unname(n *node[file]) {
	t.bytes -= len(n.value.path)
	if t.byName[n.value.nameID] == n {
		delete(t.byName, n.value.nameID)
	}
}
