package vfstest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	modelSteps   = 1500
	modelObjects = 24 // few, so that operations collide
	modelSpan    = 40_000
)

// object is what the model believes about one object.
type object struct {
	id      vfs.ID
	kind    vfs.Type
	links   uint32 // names, even for a directory
	data    []byte
	entries map[string]*object
	parent  *object
}

func (o *object) isDir() bool { return o != nil && o.kind == vfs.Directory }

func (o *object) holds(dir *object) bool {
	for dir != nil && dir != o {
		dir = dir.parent
	}
	return dir != nil
}

func (o *object) resize(size int) {
	o.data = append(o.data, make([]byte, max(size-len(o.data), 0))...)[:size]
}

// model applies the same random operations to the backend and to plain data.
type model struct {
	*trial
	rand   *rand.Rand
	living []*object
}

func checkModel(t *trial, dir vfs.Node) {
	top := &object{id: dir.Attr().ID, kind: vfs.Directory, links: 1, entries: map[string]*object{}}
	m := &model{trial: t, rand: rand.New(rand.NewPCG(1094, 1813)), living: []*object{top}} //nolint:gosec // seeded to repeat
	steps := []func(){m.add, m.add, m.link, m.remove, m.rename, m.rename, m.write}
	// After one fault the two have parted ways, and further ones would be noise.
	for i := 0; i < modelSteps && len(t.faults) == 0; i++ {
		t.name = fmt.Sprint("model, step ", i)
		t.scope(steps[m.rand.IntN(len(steps))])
		if i%100 == 99 {
			for _, o := range m.living {
				m.compare(o)
			}
		}
	}
	t.checkTree(t.open(top.id))
}

func (m *model) anyObject() *object { return m.living[m.rand.IntN(len(m.living))] }

// anyEntry returns a directory, a name, and what has that name, if anything.
func (m *model) anyEntry() (dir *object, name string, child *object) {
	for dir = m.anyObject(); !dir.isDir(); {
		dir = m.anyObject()
	}
	name = string(rune('a' + m.rand.IntN(3)))
	return dir, name, dir.entries[name]
}

// reasons maps each error to whether it applies. Where several do, a backend may give any.
type reasons map[vfs.Error]bool

// outcome checks the result of an operation, and reports whether the model should apply it.
func (m *model) outcome(err error, what string, why reasons) bool {
	var want []error
	for _, e := range slices.Sorted(maps.Keys(why)) {
		if why[e] {
			want = append(want, e)
		}
	}
	if len(want) > 0 {
		m.refused(err, what, want...)
		return false
	}
	m.must(err, what)
	return true
}

func (m *model) add() {
	if len(m.living) >= modelObjects {
		m.remove()
		return
	}
	dir, name, taken := m.anyEntry()
	kind := []vfs.Type{vfs.Regular, vfs.Regular, vfs.Directory, vfs.Directory, vfs.Symlink}[m.rand.IntN(5)]
	parent := m.open(dir.id)
	node, err := parent.Create(name, specIn(parent, kind))
	if err == nil {
		defer node.Close()
	}
	if excused(kind, err) || !m.outcome(err, "Create", reasons{vfs.ErrExist: taken != nil}) {
		return
	}
	o := &object{id: node.Attr().ID, kind: kind, links: 1, parent: dir, entries: map[string]*object{}}
	dir.entries[name] = o
	m.living = append(m.living, o)
	m.compare(dir)
}

func (m *model) link() {
	dir, name, taken := m.anyEntry()
	target := m.anyObject()
	err := m.open(dir.id).Link(name, m.open(target.id))
	if !errors.Is(err, vfs.ErrUnsupported) && m.outcome(err, "Link", reasons{vfs.ErrExist: taken != nil, vfs.ErrIsDir: target.isDir()}) {
		dir.entries[name] = target
		target.links++
		m.compare(target)
	}
}

// removal gives the reasons why child cannot be deleted as a directory, or as something else.
func removal(child *object, asDir bool) reasons {
	if child == nil {
		return reasons{}
	}
	return reasons{
		vfs.ErrIsDir:    !asDir && child.isDir(),
		vfs.ErrNotDir:   asDir && !child.isDir(),
		vfs.ErrNotEmpty: asDir && len(child.entries) > 0,
	}
}

func (m *model) remove() {
	dir, name, child := m.anyEntry()
	asDir := m.rand.IntN(2) == 0
	what, remove := "Remove", vfs.Node.Remove
	if asDir {
		what, remove = "RemoveDir", vfs.Node.RemoveDir
	}
	why := removal(child, asDir)
	why[vfs.ErrNotExist] = child == nil
	if m.outcome(remove(m.open(dir.id), name), what, why) {
		delete(dir.entries, name)
		m.dropLink(child)
	}
	m.compare(dir)
}

func (m *model) dropLink(o *object) {
	if o.links--; o.links > 0 {
		m.compare(o)
		return
	}
	m.living = slices.DeleteFunc(m.living, func(other *object) bool { return other == o })
	m.expectStale(o.id, "an object with no name left")
}

func (m *model) rename() {
	from, name, moved := m.anyEntry()
	to, toName, replaced := m.anyEntry()
	why := reasons{vfs.ErrNotExist: moved == nil}
	if moved != nil && moved != replaced {
		why = removal(replaced, moved.isDir())
		why[vfs.ErrInvalid] = moved.holds(to)
		why[vfs.ErrNotEmpty] = why[vfs.ErrNotEmpty] || replaced.holds(from)
	}
	if m.outcome(m.open(from.id).Rename(name, m.open(to.id), toName), "Rename", why) && moved != replaced {
		delete(from.entries, name)
		to.entries[toName], moved.parent = moved, to
		if replaced != nil {
			m.dropLink(replaced)
		}
		m.compare(moved)
	}
	m.compare(from)
	m.compare(to)
}

func (m *model) write() {
	o := m.anyObject()
	if o.kind != vfs.Regular {
		return
	}
	file, offset := m.open(o.id), m.rand.IntN(modelSpan)
	if m.rand.IntN(3) == 0 {
		m.must(file.SetAttr(vfs.Changes{Size: new(uint64(offset))}), "SetAttr of a size")
		o.resize(offset)
	} else {
		data := make([]byte, 1+m.rand.IntN(modelSpan/2))
		for i := range data {
			data[i] = byte(m.rand.Uint32())
		}
		m.must(file.WriteAt(data, int64(offset)), "WriteAt")
		o.resize(max(len(o.data), offset+len(data)))
		copy(o.data[offset:], data)
	}
	m.compare(o)
}

func (m *model) compare(o *object) {
	m.scope(func() {
		node := m.open(o.id)
		attr := node.Attr()
		m.expect(attr.ID == o.id && attr.Type == o.kind && (o.isDir() || attr.Links == o.links),
			"got %+v, want ID %v, type %d and %d links", attr, o.id, o.kind, o.links)
		switch o.kind {
		case vfs.Regular:
			m.expect(attr.Size == uint64(len(o.data)), "size is %d, want %d", attr.Size, len(o.data))
			m.expect(bytes.Equal(m.read(node, 0, len(o.data)+1), o.data), "a file has the wrong contents")
		case vfs.Directory:
			got, want := m.list(node), map[string]uint64{}
			for name, child := range o.entries {
				want[name] = child.id.Inode
			}
			m.expect(maps.Equal(got, want), "ReadDir gave %v, want %v", got, want)
			m.expect(o.parent == nil || m.parent(node).Attr().ID == o.parent.id, "a directory has the wrong Parent")
		}
	})
}
