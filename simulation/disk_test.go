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
// last synced. It notes each write that reaches it.
type volatileFS struct {
	vfs.FS
	result *Result
	ids    map[vfs.ID]int

	mu      sync.Mutex
	durable [files]snapshot
	frozen  time.Time // the clock while a crash puts old change times back
}

type snapshot struct {
	data    []byte
	changed time.Time
}

func newVolatileFS(result *Result) *volatileFS {
	v := &volatileFS{result: result, ids: make(map[vfs.ID]int)}
	v.FS = memfs.New(memfs.Options{Now: func() time.Time {
		if !v.frozen.IsZero() {
			return v.frozen
		}
		return time.Now()
	}})
	for file := range files {
		check(vfstest.WriteFile(context.Background(), v.FS, fileName(file), nil, 0o666))
		v.ids[must(vfstest.Stat(context.Background(), v.FS, fileName(file))).ID] = file
		v.durable[file] = v.current(file)
	}
	root := must(v.FS.Open(context.Background(), v.Root(), vfs.ForWriting))
	defer root.Close()
	for dir := range directories {
		must(root.Create(directoryOf(dir*namesEach), vfs.Spec{Type: vfs.Directory, Mode: 0o777})).Close()
	}
	return v
}

func (v *volatileFS) current(file int) snapshot {
	node := must(vfstest.Open(context.Background(), v.FS, fileName(file)))
	defer node.Close()
	data := make([]byte, node.Attr().Size)
	return snapshot{data[:must(node.ReadAt(data, 0))], node.Attr().Changed}
}

// crash loses what was not synced. No server may be running.
func (v *volatileFS) crash() {
	for file, old := range v.durable {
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
		if !now.changed.Equal(old.changed) || len(before) != len(after) {
			v.frozen = old.changed
			check(vfstest.WriteFile(context.Background(), v.FS, fileName(file), old.data, 0o666))
			v.frozen = time.Time{}
		}
	}
}

func (v *volatileFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := v.FS.Open(ctx, id, purpose)
	if file, isData := v.ids[id]; isData && err == nil {
		return &volatileNode{node, v, file}, nil
	}
	return node, err
}

type volatileNode struct {
	vfs.Node
	fs   *volatileFS
	file int
}

func (n *volatileNode) WriteAt(p []byte, offset int64) error {
	r := n.fs.result
	for i, t := range tagsIn(n.file, p) {
		r.note(func(now time.Duration) {
			r.landings[t] = append(r.landings[t], landing{now, n.file, int(offset)/cellSizes[n.file] + i, t})
		})
	}
	return n.Node.WriteAt(p, offset)
}

func (n *volatileNode) Sync() error {
	n.fs.mu.Lock()
	defer n.fs.mu.Unlock()
	n.fs.durable[n.file] = n.fs.current(n.file)
	return nil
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
