package server

import (
	"bytes"
	"context"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/state"
	"github.com/spritely-nfs/spritely/xdr"
)

// An orderly stop recalls all holds, and lists in the state directory those that did not
// come back. The next run then needs no recovery: only their files have to wait.

const (
	// recallPatience is how long a stop waits while no hold and no write-back comes in.
	recallPatience = 3 * time.Second

	// stopReserve is the part of a stop's deadline that is kept for what follows the recalls.
	stopReserve = time.Second

	recallPoll = 20 * time.Millisecond

	// maxUnreturned bounds the list. Past it the next run recovers as from a crash.
	maxUnreturned = 1 << 16

	unreturnedVersion = 1
)

var unreturnedKey = []byte("unreturned")

// recallAll returns once all holds are back, or the rest seem not to be coming.
func (k *coherence) recallAll(ctx context.Context) {
	deadline, bounded := ctx.Deadline()
	var out, lastOut int
	for lastWriteBacks, lastProgress := uint64(0), time.Now(); ; {
		k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
			var recalls []arbiter.Recall
			recalls, out = a.RecallAll(now)
			k.deliver(recalls)
		})
		if out == 0 {
			return
		}
		if writeBacks := k.writeBacks.Load(); out != lastOut || writeBacks != lastWriteBacks {
			lastOut, lastWriteBacks, lastProgress = out, writeBacks, time.Now()
		}
		if time.Since(lastProgress) >= recallPatience || bounded && time.Until(deadline) <= stopReserve ||
			!k.pause(recallPoll, ctx.Done()) || ctx.Err() != nil {
			k.logger.Warn("some clients have not given their files back; after a restart, those files wait for them", "files", out)
			return
		}
	}
}

// recordUnreturned is for when no more calls are served. A failure costs a recovery.
func (k *coherence) recordUnreturned() {
	var holds []arbiter.Unreturned
	var complete bool
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) { holds, complete = a.Unreturned(now) })
	store := k.promises.store
	horizon, err := store.Get(state.Promises, horizonKey)
	if err != nil || horizon == nil || !complete || len(holds) > maxUnreturned {
		return
	}
	var e xdr.Encoder
	e.Uint32(unreturnedVersion)
	e.Opaque(horizon, xdr.NoLimit) // the list is good only while no other run has promised anything
	e.Int64(time.Now().UnixNano())
	e.Uint32(uint32(len(holds)))
	for _, h := range holds {
		e.Uint64(h.File.Export)
		e.Uint64(h.File.Inode)
		e.Uint32(h.File.Generation)
		e.Uint32(uint32(h.Client.Kind))
		encodeClientID(&e, h.Client)
		e.Int64(int64(h.Left))
		e.Bool(h.Dirty)
		e.Uint32(h.Granted)
		e.Uint32(h.Earliest)
	}
	_ = store.Put(state.Promises, unreturnedKey, e.Bytes())
}

// takeUnreturned reads the list and erases it. It reports false if there is no good one.
func takeUnreturned(store state.Store) (holds []arbiter.Unreturned, ok bool) {
	record, err := store.Get(state.Promises, unreturnedKey)
	if err != nil || record == nil || store.Put(state.Promises, unreturnedKey, nil) != nil {
		return nil, false
	}
	horizon, err := store.Get(state.Promises, horizonKey)
	if err != nil {
		return nil, false
	}
	return decodeUnreturned(record, horizon)
}

func decodeUnreturned(record, horizon []byte) (holds []arbiter.Unreturned, ok bool) {
	d := xdr.NewDecoder(record)
	if d.Uint32() != unreturnedVersion || !bytes.Equal(d.Opaque(xdr.NoLimit), horizon) {
		return nil, false
	}
	downtime := max(time.Since(time.Unix(0, d.Int64())), 0) // a clock that was set back takes nothing off
	for range min(d.Uint32(), maxUnreturned) {
		h := arbiter.Unreturned{File: arbiter.File{Export: d.Uint64(), Inode: d.Uint64(), Generation: d.Uint32()}}
		kind := d.Uint32()
		var err error
		if h.Client, err = decodeClientID(d, arbiter.Kind(kind)); err != nil || kind > uint32(arbiter.Opens) {
			return nil, false
		}
		h.Left, h.Dirty, h.Granted, h.Earliest = time.Duration(d.Int64())-downtime, d.Bool(), d.Uint32(), d.Uint32()
		if h.Left > 0 {
			holds = append(holds, h)
		}
	}
	return holds, d.Err() == nil
}

// resume puts an arbiter that has the unreturned holds in place of one that is to recover.
// It does nothing unless all of them fit.
func (k *coherence) resume(exports *exportTable) {
	holds, ok := takeUnreturned(k.promises.store)
	if !ok {
		return
	}
	a := arbiter.New(k.config, arbiter.Promises{})
	var recalls []arbiter.Recall
	for _, h := range holds {
		e := exports.byID(h.File.Export)
		recall, restored := a.Restore(0, h)
		if e == nil || !restored || h.Client.Kind == arbiter.Opens && !k.promise(recall.Client, 0) {
			return
		}
		contactOf(recall.Client).signers[e.id] = e.signer
		recalls = append(recalls, recall)
	}
	k.arbiter = a
	k.with(func(*arbiter.Arbiter, arbiter.Time) { k.deliver(recalls) })
}
