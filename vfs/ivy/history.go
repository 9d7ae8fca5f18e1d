package ivy

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// undoDepth is how many records can be taken out again, to let one in before
	// them. For a record that is later still, the tree is rebuilt from a snapshot.
	undoDepth = 1024

	// maxBacklog is how many records may lie between a snapshot and the heads.
	maxBacklog = 1 << 22

	headAttempts = 16
)

// history is the tree, and the latest records that made it.
type history struct {
	tree    *tree
	seen    vector
	latest  map[string]Hash // each participant's last record that is in the tree
	applied []applied       // in order
	base    position        // of the last record that can no longer be undone
}

type applied struct {
	record   *record
	position position
	undo     []func()
}

func newHistory() *history {
	return &history{tree: newTree(), seen: make(vector), latest: make(map[string]Hash)}
}

func (h *history) last() position {
	if len(h.applied) == 0 {
		return h.base
	}
	return h.applied[len(h.applied)-1].position
}

// admits reports whether records, which are in order, can be added.
func (h *history) admits(records []applied) bool {
	return len(records) == 0 || records[0].position.compare(h.base) > 0
}

// add puts records into their places in the order.
func (h *history) add(records []applied, heads map[string]*head) {
	for first := records; len(first) > 0 && len(h.applied) > 0 && h.last().compare(first[0].position) > 0; {
		late := h.applied[len(h.applied)-1]
		for _, undo := range slices.Backward(late.undo) {
			undo()
		}
		h.applied, records = h.applied[:len(h.applied)-1], append(records, late)
	}
	sortRecords(records)
	for _, next := range records {
		next.undo = h.tree.apply(next.record)
		if h.applied = append(h.applied, next); len(h.applied) == 2*undoDepth {
			h.base = h.applied[undoDepth-1].position
			h.applied = slices.Delete(h.applied, 0, undoDepth)
		}
	}
	for name, head := range heads {
		h.seen[name], h.latest[name] = head.number, head.latest
	}
}

func sortRecords(records []applied) {
	slices.SortFunc(records, func(a, b applied) int { return a.position.compare(b.position) })
}

// refresh fetches the heads, and brings the tree up to them.
func (f *FS) refresh(ctx context.Context) (err error) {
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.refreshed = time.Now(); err != nil {
			f.refreshed = time.Time{}
		}
	}()
	for range headAttempts {
		f.mu.RLock()
		before := f.heads
		f.mu.RUnlock()
		raw, err := f.readHeads(ctx)
		if err != nil {
			return err
		}
		heads, err := f.verifyHeads(raw, before)
		if err != nil {
			return err
		}
		// Heads that are not read in one step can show a record and not one that it rests on.
		if whole, err := f.catchUp(ctx, heads); whole || err != nil {
			return err
		}
	}
	return corrupt("a record or a snapshot rests on records that no head leads to")
}

// verifyHeads returns the heads that differ from those known before they were read.
func (f *FS) verifyHeads(raw map[string][]byte, before map[string]*head) (map[string]*head, error) {
	for name := range before {
		if raw[name] == nil {
			return nil, corrupt("the head of %q has vanished", name)
		}
	}
	var changed map[string]*head
	for name, encoded := range raw {
		old := before[name]
		if name == volumeName || old != nil && bytes.Equal(old.raw, encoded) {
			continue
		}
		h, err := parseHead(name, encoded, f.secret)
		switch {
		case err != nil:
			return nil, err
		case old != nil && !old.key.Equal(h.key):
			return nil, corrupt("the head of %q is signed with another key than before", name)
		case old != nil && h.number <= old.number:
			return nil, corrupt("the head of %q has gone back", name)
		case changed == nil:
			changed = make(map[string]*head)
		}
		changed[name] = h
	}
	return changed, nil
}

// catchUp adds what lies behind those heads. It reports false, and does nothing, if
// the heads of other participants are needed for that.
func (f *FS) catchUp(ctx context.Context, changed map[string]*head) (whole bool, err error) {
	if len(changed) == 0 {
		return true, nil
	}
	f.turns.Lock(toCatchUp)
	defer f.turns.Unlock(toCatchUp)
	heads, h := maps.Clone(f.heads), f.history // which only the holder of this turn changes
	var behind uint64
	for name, head := range changed {
		if head.number > h.seen[name] {
			heads[name], behind = head, behind+head.number-h.seen[name]
		}
	}
	var records []applied
	if behind <= undoDepth {
		if records, err = f.recordsAfter(ctx, h, heads); err != nil {
			return false, err
		}
	}
	if behind > undoDepth || !h.admits(records) {
		if h, records, err = f.fromSnapshot(ctx, heads); err != nil {
			return false, err
		}
	}
	for _, r := range records {
		for name, count := range r.record.seen {
			if count > 0 && (heads[name] == nil || heads[name].number < count) {
				return false, nil
			}
		}
	}
	var total uint64
	for _, head := range heads {
		total += head.number
	}
	if newestSnapshot(heads).covered > total { // or no snapshot would ever be due again
		return false, nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	h.add(records, heads)
	f.history, f.heads = h, heads
	return true, nil
}

// recordsAfter follows each log back from its head to where h has it, and returns
// the records in order.
func (f *FS) recordsAfter(ctx context.Context, h *history, heads map[string]*head) (records []applied, err error) {
	for name, head := range heads {
		hash, later := head.latest, (*record)(nil)
		for number := head.number; number > h.seen[name]; number-- {
			r, err := f.readRecord(ctx, hash)
			if err != nil {
				return nil, err
			}
			if r.stamp != (stamp{name, number}) || later != nil && r.position().compare(later.position()) >= 0 || len(records) == maxBacklog {
				return nil, corrupt("record %v is out of place in the log of %q", hash, name)
			}
			records, hash, later = append(records, applied{record: r, position: r.position()}), r.previous, r
		}
		if hash != h.latest[name] {
			return nil, corrupt("the log of %q has forked", name)
		}
		// The verdict on a log must not depend on where it was last left off.
		if later != nil && h.seen[name] > 0 {
			known, err := f.readRecord(ctx, hash)
			if err != nil {
				return nil, err
			}
			if known.position().compare(later.position()) >= 0 {
				return nil, corrupt("record %v is out of place in the log of %q", hash, name)
			}
		}
	}
	sortRecords(records)
	return records, nil
}

func (f *FS) readRecord(ctx context.Context, hash Hash) (*record, error) {
	block, err := f.blocks.get(ctx, hash)
	if err != nil {
		return nil, err
	}
	r := new(record)
	if err := xdr.Unmarshal(block, r); err != nil {
		return nil, corrupt("record %v: %v", hash, err)
	}
	return r, nil
}
