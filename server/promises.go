package server

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/state"
	"github.com/spritely-nfs/spritely/xdr"
)

// promiseLead is how far ahead of need the horizon is written, so that the disk is
// touched once in that time and not for each lease.
const promiseLead = 10 * time.Second

var horizonKey = []byte("horizon")

// promises keeps on disk how long clients may rely on what they have been told,
// and who has an SNFS session. Nothing is promised before it is written here.
type promises struct {
	store state.Store

	mu        sync.Mutex
	horizon   [2]time.Time // by arbiter.Kind
	sessions  map[*arbiter.Client][]byte
	inherited [][]byte // the keys of the previous run's sessions
}

func loadPromises(store state.Store) (*promises, arbiter.Promises, error) {
	p := &promises{store: store, sessions: make(map[*arbiter.Client][]byte)}
	var promised arbiter.Promises
	record, err := store.Get(state.Promises, horizonKey)
	if err != nil || record == nil {
		return p, promised, err
	}
	d, now := xdr.NewDecoder(record), time.Now()
	written := time.Unix(0, d.Int64())
	for kind, left := range []*time.Duration{arbiter.Leases: &promised.Leases, arbiter.Opens: &promised.Sessions} {
		span := time.Duration(d.Int64())
		*left = max(span-max(now.Sub(written), 0), 0) // a clock that was set back adds nothing
		p.horizon[kind] = now.Add(*left)
	}
	damage := d.Err()
	err = store.Each(state.Sessions, func(key, value []byte) {
		id, err := decodeClientID(xdr.NewDecoder(value), arbiter.Opens)
		promised.Clients = append(promised.Clients, id)
		p.inherited = append(p.inherited, append([]byte(nil), key...))
		damage = errors.Join(damage, err)
	})
	if damage != nil {
		return nil, promised, errors.Join(errors.New("the state directory's record of leases is damaged"), damage)
	}
	return p, promised, err
}

// encodeClientID leaves out the kind.
func encodeClientID(e *xdr.Encoder, id arbiter.ClientID) {
	e.String(id.Addr.String(), xdr.NoLimit)
	e.Uint32(id.Stamp)
	e.String(id.Machine, xdr.NoLimit)
}

func decodeClientID(d *xdr.Decoder, kind arbiter.Kind) (arbiter.ClientID, error) {
	addr, err := netip.ParseAddr(d.String(xdr.NoLimit))
	id := arbiter.ClientID{Kind: kind, Addr: addr, Stamp: d.Uint32(), Machine: d.String(xdr.NoLimit)}
	return id, errors.Join(err, d.Err())
}

// writeHorizon stores how long promises run. The caller holds the mutex.
func (p *promises) writeHorizon(horizon [2]time.Time) error {
	var e xdr.Encoder
	now := time.Now()
	e.Int64(now.UnixNano())
	for _, end := range horizon {
		e.Int64(int64(max(end.Sub(now), 0)))
	}
	err := p.store.Put(state.Promises, horizonKey, e.Bytes())
	if err == nil {
		p.horizon = horizon
	}
	return err
}

// promise makes a grant to a client outlive a crash, and reports whether it could.
func (k *coherence) promise(client *arbiter.Client, term time.Duration) bool {
	p := k.promises
	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	id := client.ID
	if needed := time.Now().Add(term + k.config.Margin()); needed.After(p.horizon[id.Kind]) {
		horizon := p.horizon
		horizon[id.Kind] = needed.Add(promiseLead)
		err = p.writeHorizon(horizon)
	}
	if err == nil && id.Kind == arbiter.Opens && p.sessions[client] == nil {
		var e xdr.Encoder
		encodeClientID(&e, id)
		key := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, k.epoch), client.Session)
		if err = p.store.Put(state.Sessions, key, e.Bytes()); err == nil {
			p.sessions[client] = key
		}
	}
	return err == nil
}

// tidyPromises takes back what is no longer promised, so that a restart waits no
// longer than it must. Unless exact, it leaves a horizon that is still in use.
// A failure only makes that wait longer.
func (k *coherence) tidyPromises(exact bool) {
	p := k.promises
	p.mu.Lock()
	defer p.mu.Unlock()
	var outstanding arbiter.Promises
	var ended [][]byte
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		outstanding = a.Outstanding(now)
		if !a.Recovering(now) {
			ended, p.inherited = p.inherited, nil
		}
		for client, key := range p.sessions {
			if !a.Alive(now, client) {
				ended = append(ended, key)
				delete(p.sessions, client)
			}
		}
	})
	for _, key := range ended {
		_ = p.store.Put(state.Sessions, key, nil)
	}
	horizon, now := p.horizon, time.Now()
	for kind, left := range []time.Duration{arbiter.Leases: outstanding.Leases, arbiter.Opens: outstanding.Sessions} {
		if end := now.Add(left); (exact || left == 0) && end.Before(horizon[kind]) {
			horizon[kind] = end
		}
	}
	if horizon != p.horizon {
		_ = p.writeHorizon(horizon)
	}
}
