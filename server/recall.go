package server

import (
	"context"
	"time"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/handle"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// couriersPerClient is how many recalls one client is sent at a time. The rest queue.
	couriersPerClient = 256

	// A recall is sent again at intervals that double between these.
	firstRecallRetry = 250 * time.Millisecond
	lastRecallRetry  = 2 * time.Second
)

// contact is the way to a holder. The coherence's mutex guards it.
type contact struct {
	peer     sunrpc.Peer // of its latest call
	signers  map[uint64]*handle.Signer
	queue    []arbiter.Recall
	couriers int
}

func contactOf(client *arbiter.Client) *contact {
	if client.Contact == nil {
		client.Contact = &contact{signers: make(map[uint64]*handle.Signer)}
	}
	return client.Contact.(*contact)
}

func (k objectKey) file() arbiter.File {
	return arbiter.File{Export: k.export, Inode: k.id.Inode, Generation: k.id.Generation}
}

// deliver sets recalls on their way. The caller holds the mutex.
func (k *coherence) deliver(recalls []arbiter.Recall) {
	for _, r := range recalls {
		k.stats.Recalls++
		to := contactOf(r.Client)
		to.queue = append(to.queue, r)
		if to.couriers < couriersPerClient && k.ctx.Err() == nil {
			to.couriers++
			k.background.Go(func() { k.runCourier(to) })
		}
	}
}

func (k *coherence) runCourier(to *contact) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for len(to.queue) > 0 && k.ctx.Err() == nil {
		r := to.queue[0]
		to.queue = to.queue[1:]
		file := to.signers[r.File.Export].Sign(vfs.ID{Inode: r.File.Inode, Generation: r.File.Generation}).Padded()
		k.mu.Unlock()
		k.pursue(r, to, file)
		k.mu.Lock()
		k.wake(r.File)
	}
	if to.couriers--; to.couriers == 0 {
		to.queue = nil
	}
}

// pursue sends a recall until it is satisfied or its hold has run out.
func (k *coherence) pursue(r arbiter.Recall, to *contact, file [handle.PaddedSize]byte) {
	var next time.Time
	for interval := firstRecallRetry; k.ctx.Err() == nil; {
		var peer sunrpc.Peer
		var released <-chan struct{}
		k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
			if a.Pending(now, r) {
				peer, released = to.peer, k.releaseOf(r.File)
			}
		})
		if released == nil {
			return
		}
		if !time.Now().Before(next) { // another holder's answer wakes us too
			next, interval = time.Now().Add(interval), min(2*interval, lastRecallRetry)
			switch {
			case peer == sunrpc.Peer{}: // it is of the previous run, and has yet to call
			case r.Client.ID.Kind == arbiter.Leases:
				k.evict(peer, file)
			case k.callBack(peer, r, file):
				return
			}
		}
		k.pause(time.Until(next), released)
	}
}

// recallCredential goes with recalls, because BSD discards an EVICTED that has none.
var recallCredential = sunrpc.AuthSys{}.Credential()

func (k *coherence) evict(peer sunrpc.Peer, file [handle.PaddedSize]byte) {
	// A closed connection is like a lost datagram: the holder may yet come back on another.
	_, _ = nqnfs.Evicted.Call(sunrpc.WithCredential(k.ctx, recallCredential), peer, new(nqnfs.Handle(file)))
}

// callBack reports whether the client answered. It gives up soon, since the hold
// may run out or the client may move to another transport; the client takes a
// repeated callback as the same one.
func (k *coherence) callBack(peer sunrpc.Peer, r arbiter.Recall, file [handle.PaddedSize]byte) bool {
	ctx, cancel := context.WithTimeout(sunrpc.WithCredential(k.ctx, recallCredential), 2*lastRecallRetry)
	defer cancel()
	answer, err := snfs.Callback.Call(ctx, peer, &snfs.CallbackArgs{
		File: file, WriteBack: r.WriteBack, Invalidate: r.Invalidate, Relinquish: r.Relinquish,
	})
	if err == nil {
		k.with(func(a *arbiter.Arbiter, now arbiter.Time) { a.Answered(now, r, modeFromSNFS(answer.StillOpen)) })
	}
	return err == nil
}

func modeFromSNFS(wire snfs.Mode) (mode arbiter.Mode) {
	if wire&snfs.Reading != 0 {
		mode |= arbiter.Reading
	}
	if wire&snfs.Writing != 0 {
		mode |= arbiter.Writing
	}
	return mode
}
