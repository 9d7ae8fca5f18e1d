package ivy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// turn is one of the things that a participant does one at a time.
type turn uint8

const (
	toPublish turn = iota
	toCatchUp
)

// update appends the records that plan returns, and publishes one head for them. plan
// checks the update against the tree, which no other update of ours changes meanwhile.
func (f *FS) update(ctx context.Context, plan func(t *tree) ([]*record, error)) error {
	if f.name == "" {
		return vfs.ErrReadOnly
	}
	f.turns.Lock(toPublish)
	defer f.turns.Unlock(toPublish)
	f.mu.RLock()
	isRecent := time.Since(f.refreshed) < maxHeadsAge
	f.mu.RUnlock()
	if isRecent {
		if err := f.tryUpdate(ctx, plan); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	// A record made from old heads would belong far back, and have everyone rebuild the tree.
	if err := f.refresh(ctx); err != nil {
		return err
	}
	return f.tryUpdate(ctx, plan)
}

// errOvertaken means that an earlier update, which we gave up on, has arrived after all.
var errOvertaken = fmt.Errorf("the participant's head has moved: %w", vfs.ErrBusy)

func (f *FS) tryUpdate(ctx context.Context, plan func(t *tree) ([]*record, error)) error {
	f.mu.RLock()
	records, err := plan(f.history.tree)
	err = cmp.Or(err, f.checkOwnHead())
	seen, old, snapshot := maps.Clone(f.history.seen), f.heads[f.name], f.newestSnapshot()
	f.mu.RUnlock()
	if err != nil || len(records) == 0 {
		return err
	}
	if old == nil {
		old = &head{stamp: stamp{author: f.name}}
	}
	next := &head{stamp: old.stamp, latest: old.latest, snapshot: snapshot.hash, covered: snapshot.covered}
	for _, planned := range records {
		r := new(*planned) // a second try starts from the plan again
		seen[f.name] = next.number
		next.number++
		r.stamp, r.previous, r.seen = next.stamp, next.latest, seen
		if r.basis == nil {
			r.basis = seen
		}
		encoded, err := xdr.Append(nil, r)
		if err != nil {
			return err
		}
		if next.latest, err = f.blocks.put(ctx, encoded); err != nil {
			return err
		}
	}
	next.sign(f.key, f.secret)
	if err := f.publish(ctx, old, next); err != nil {
		return err
	}
	if _, err := f.catchUp(ctx, map[string]*head{f.name: next}); err != nil {
		return fmt.Errorf("the update is stored, but: %s", err.Error()) // not ErrBusy, which would say that it is not
	}
	f.snapshotIfDue()
	return nil
}

func (f *FS) publish(ctx context.Context, old, next *head) error {
	err := persist(ctx, f.patience, func(ctx context.Context) error { return f.store.SwapHead(ctx, f.name, old.raw, next.raw) })
	if err == nil {
		return nil
	}
	if errors.Is(err, ErrHeadMoved) {
		var heads map[string][]byte
		if heads, err = f.readHeads(ctx); err == nil {
			if bytes.Equal(heads[f.name], next.raw) { // an attempt whose answer was lost
				return nil
			}
			return errOvertaken
		}
	}
	return fmt.Errorf("the update may or may not be stored: %s", err.Error())
}
