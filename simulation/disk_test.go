package simulation

import (
	"context"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// volatileFS is a backend whose data files go back, in a crash, to how they were when
// last synced. It notes each change that reaches it, and tells those who watch.
type volatileFS struct {
	vfs.FS
	result  *Result
	landed  func(tag)
	ids     map[vfs.ID]int
	watches watches

	mu       sync.Mutex
	durable  [files]snapshot
	unsynced [files][][2]int // the starts and ends of what has changed since
	frozen   time.Time       // the clock while a crash puts old change times back
}

type snapshot struct {
	data              []byte
	modified, changed time.Time
}

func newVolatileFS(result *Result, landed func(tag)) *volatileFS {
	v := &volatileFS{result: result, landed: landed, ids: make(map[vfs.ID]int)}
	v.FS = memfs.New(memfs.Options{Now: func() time.Time {
		if !v.frozen.IsZero() {
			return v.frozen
		}
		return time.Now().Add(result.Plan.clockOffset(time.Since(epoch)))
	}})
	root := must(v.FS.Open(context.Background(), v.Root(), vfs.ForWriting))
	defer root.Close()
	for file := range files {
		node := must(root.Create(fileName(file), vfs.Spec{Type: vfs.Regular, Mode: 0o666, UID: owner, GID: owner}))
		v.ids[node.Attr().ID] = file
		node.Close()
		v.durable[file] = v.current(file)
		v.durable[file].data = make([]byte, 0, spans[file]*cellSizes[file])
	}
	for dir := range directories {
		must(root.Create(directoryOf(dir*namesEach), vfs.Spec{Type: vfs.Directory, Mode: 0o777, UID: owner, GID: owner})).Close()
	}
	return v
}

func (v *volatileFS) current(file int) snapshot {
	node := must(vfstest.Open(context.Background(), v.FS, fileName(file)))
	defer node.Close()
	attr := node.Attr()
	data := make([]byte, attr.Size)
	return snapshot{data[:must(node.ReadAt(data, 0))], attr.Modified, attr.Changed}
}

// contents returns the tags of a file's cells, or of all names.
func (v *volatileFS) contents(object int) []tag {
	if object != directory {
		return tagsIn(object, v.current(object).data)
	}
	tags := make([]tag, names)
	for name := range tags {
		if attr, err := vfstest.Stat(context.Background(), v.FS, pathOf(name)); err == nil {
			tags[name] = tag(attr.Mode)
		}
	}
	return tags
}

// soil notes that a part of a file has changed since it was synced.
func (v *volatileFS) soil(file, start, end int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.unsynced[file] = append(v.unsynced[file], [2]int{start, end})
}

// sync copies only what has changed, or the bulk file would take most of a run's real time.
func (v *volatileFS) sync(file int, node vfs.Node) {
	v.mu.Lock()
	defer v.mu.Unlock()
	attr, data := must(node.Stat()), v.durable[file].data
	size := int(attr.Size)
	data = append(data, make([]byte, max(0, size-len(data)))...)[:size]
	for _, part := range v.unsynced[file] {
		start, end := min(part[0], size), min(part[1], size)
		must(node.ReadAt(data[start:end], int64(start)))
	}
	v.durable[file], v.unsynced[file] = snapshot{data, attr.Modified, attr.Changed}, nil
}

// crash loses what was not synced. No server may be running.
func (v *volatileFS) crash() {
	for file, old := range v.durable {
		if len(v.unsynced[file]) == 0 && must(vfstest.Stat(context.Background(), v.FS, fileName(file))).Changed.Equal(old.changed) {
			continue
		}
		now := v.current(file)
		before, after := tagsIn(file, now.data), tagsIn(file, old.data)
		for cell, lost := range before {
			if kept := tagAt(after, cell); kept != lost {
				v.result.count("cells rolled back", 1)
				v.result.note(func(when time.Duration) {
					v.result.rollbacks = append(v.result.rollbacks, rollback{when, file, cell, lost, kept, len(after)})
				})
			}
		}
		v.restore(file, old)
	}
}

func (v *volatileFS) restore(file int, old snapshot) {
	v.frozen = old.changed
	node := must(vfstest.Open(context.Background(), v.FS, fileName(file)))
	defer node.Close()
	check(node.WriteAt(old.data, 0))
	check(node.SetAttr(vfs.Changes{Size: new(uint64(len(old.data))), Modified: &vfs.NewTime{Time: old.modified}}))
	v.frozen, v.unsynced[file] = time.Time{}, nil
}

func (v *volatileFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	return volatileNode{fs: v, byServer: true}.wrap(v.FS.Open(ctx, id, purpose))
}

// openOnHost opens a file or directory as a program on the server's host does.
func (v *volatileFS) openOnHost(name string) vfs.Node {
	return must(volatileNode{fs: v}.wrap(vfstest.Open(context.Background(), v.FS, name)))
}

// check and must are for steps that only set a run up.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
