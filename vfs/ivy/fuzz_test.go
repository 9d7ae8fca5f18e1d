package ivy

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// dump is everything in a tree, in a fixed order.
func dump(t *tree) string {
	var b strings.Builder
	for _, number := range slices.Sorted(maps.Keys(t.inodes)) {
		fmt.Fprintln(&b, number, describe(t.inodes[number]))
	}
	for _, c := range t.conflicts {
		fmt.Fprintln(&b, c.ID, c.Kind, c.Path, c.Loser, c.Time.UTC(), c.Object)
	}
	return b.String()
}

func describe(in *inode) string {
	return fmt.Sprint(in.Spec, in.links, in.size, in.used, in.accessed.UnixNano(), in.modified.UnixNano(), in.latest.UnixNano(),
		in.updates, in.home, in.creator, in.entries, in.chunks)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sampleRecords has each action, by authors who have not seen each other.
func sampleRecords() []*record {
	data := []extent{{offset: chunkSize - 2, length: 5, block: sha256.Sum256([]byte("hello"))}}
	when := &vfs.NewTime{Time: time.Unix(7, 8)}
	records := []*record{
		{action: actCreate, inode: 2, at: place{1, "d"}, spec: vfs.Spec{Type: vfs.Directory, Mode: 0o755, UID: 3, GID: 4}},
		{action: actCreate, inode: 3, at: place{2, "f"}, spec: vfs.Spec{Type: vfs.Regular}},
		{action: actWrite, inode: 3, at: place{2, "f"}, extents: data},
		{action: actLink, inode: 3, at: place{1, "g"}},
		{action: actSetAttr, inode: 3, changes: vfs.Changes{Mode: new(vfs.Mode(0o600)), Size: new(uint64(chunkSize)), Modified: when}},
		{action: actRename, inode: 3, at: place{2, "f"}, to: place{1, "h"}},
		{action: actRemove, inode: 2, at: place{1, "d"}},
	}
	for i, r := range records {
		r.stamp, r.seen, r.time = stamp{string(rune('a' + i)), 1}, vector{"z": 2}, time.Unix(5, 6)
	}
	return records
}

// FuzzDecodeAndApply checks that any records keep any tree sound, and can be undone.
func FuzzDecodeAndApply(f *testing.F) {
	var log []byte
	sample := newTree()
	for _, r := range sampleRecords() {
		f.Add(must(xdr.Append(nil, sample)), must(xdr.Append(nil, r)))
		log = must(xdr.Append(log, r))
		sample.apply(r)
	}
	h := &head{stamp: stamp{"a", 1}}
	h.sign(keyOf("a"), nil)
	f.Add(h.raw, log)
	f.Add(must(xdr.Append(nil, &manifest{seen: vector{"a": 1}, parts: []Hash{{1}}})), log)
	f.Fuzz(func(t *testing.T, block, log []byte) {
		if _, err := parseHead("a", block, nil); err == nil && !bytes.Equal(block, h.raw) {
			t.Fatal("an altered head was accepted")
		}
		_ = xdr.Unmarshal(block, new(manifest)) // it must only not panic
		tr := new(tree)
		if xdr.Unmarshal(block, tr) != nil {
			tr = newTree()
		}
		before := dump(tr)
		var undo []func()
		for d := xdr.NewDecoder(log); ; {
			r := new(record)
			if r.DecodeXDR(d); d.Err() != nil {
				break
			}
			undo = append(undo, tr.apply(r)...)
		}
		for _, in := range tr.inodes {
			for name, number := range in.entries {
				if tr.inodes[number] == nil {
					t.Fatalf("%q leads nowhere", name)
				}
			}
		}
		for _, step := range slices.Backward(undo) {
			step()
		}
		if after := dump(tr); after != before {
			t.Fatalf("undoing gave\n%s\nwant\n%s", after, before)
		}
	})
}
