package ivy

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

// ConflictKind says how two concurrent updates clashed.
type ConflictKind uint8

// The kinds. Their values are stored.
const (
	// NameTaken is an object that lost its name to another, or whose directory was removed.
	NameTaken ConflictKind = iota + 1

	// Overwritten is bytes that were written over or cut off by someone who had not seen them.
	Overwritten

	// RemovedWhileWritten is data of a file that was removed by someone who had not seen it.
	RemovedWhileWritten

	// Refused is a rename, a link or the removal of a directory that no longer made
	// sense, and had no effect.
	Refused
)

func (k ConflictKind) String() string {
	if k < NameTaken || k > Refused {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return [...]string{"name taken", "overwritten", "removed while written", "refused"}[k-1]
}

// Conflict is the losing side of two concurrent updates. All participants that have
// seen the same records have the same conflicts.
type Conflict struct {
	ID    string // short and unique
	Kind  ConflictKind
	Path  string // at the time
	Loser string // a participant
	Time  time.Time

	// Object is what lost, to be opened with [FS.Open]; zero for Refused. Bytes that
	// lost are at their offsets, with holes between them.
	Object vfs.ID
}

// Conflicts returns all conflicts, oldest first.
func (f *FS) Conflicts(ctx context.Context) ([]Conflict, error) {
	if err := f.refresh(ctx); err != nil {
		return nil, err
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Clone(f.history.tree.conflicts), nil
}

// note adds a conflict. A record causes at most one of each kind for each loser.
func (t *tree) note(kind ConflictKind, p place, object uint64, loser string, r *record) {
	before := len(t.conflicts)
	t.undo = append(t.undo, func() { t.conflicts = t.conflicts[:before] })
	t.conflicts = append(t.conflicts, Conflict{
		ID: fmt.Sprintf("%012x", conflictNumber(kind, loser, r)>>16), Kind: kind,
		Path: t.pathOf(p), Loser: loser, Time: r.time, Object: vfs.ID{Inode: object},
	})
}

func conflictNumber(kind ConflictKind, loser string, r *record) uint64 {
	digest := sha256.Sum256(fmt.Appendf(nil, "%s %d %d %s", r.author, r.number, kind, loser))
	return binary.BigEndian.Uint64(digest[:])
}

func (t *tree) noteRefused(p place, r *record) { t.note(Refused, p, 0, r.author, r) }

// keepObject makes a conflict of an inode. The conflict counts as one of its names.
func (t *tree) keepObject(kind ConflictKind, p place, number uint64, loser string, r *record) {
	t.edit(t.inodes[number], r).links++
	t.note(kind, p, number, loser, r)
}

// keepData makes a conflict of extents that have one author.
func (t *tree) keepData(kind ConflictKind, p place, extents []extent, r *record) {
	if len(extents) == 0 {
		return
	}
	loser := extents[0].by.author
	number := conflictNumber(kind, loser, r) | largeInode
	if t.inodes[number] == nil {
		t.write(t.addInode(number, vfs.Spec{Type: vfs.Regular, Mode: 0o600}, p, r), extents)
		t.keepObject(kind, p, number, loser, r)
	}
}

// keepConcurrent keeps those of the extents that the record displaced without knowing of them.
func (t *tree) keepConcurrent(in *inode, displaced []extent, r *record) {
	displaced = slices.DeleteFunc(displaced, func(x extent) bool { return !r.isConcurrent(x.by) })
	for len(displaced) > 0 {
		loser := displaced[0].by.author
		isOthers := func(x extent) bool { return x.by.author != loser }
		t.keepData(Overwritten, in.home, slices.DeleteFunc(slices.Clone(displaced), isOthers), r)
		displaced = slices.DeleteFunc(displaced, func(x extent) bool { return !isOthers(x) })
	}
}
