package etcdstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/spritely-nfs/spritely/vfs/ivy"
)

const (
	leaseSeconds = 5
	claimPause   = 200 * time.Millisecond
	claimTimeout = 20 * time.Second

	// liveRenewals is how often a lease must be seen to grow for its holder to count as
	// alive. Once is too few, since a new leader renews every lease.
	liveRenewals = 3
)

// claim is a key that lasts as long as a lease.
type claim struct {
	store *Store
	name  string
	token string // the key's value, by which we know it for ours
	lease clientv3.LeaseID
}

// Claim implements [ivy.Store] with a lease of 5 s, which is kept alive, and taken
// again after an outage. If the name is taken, Claim waits about that long to learn
// whether its holder is alive.
func (s *Store) Claim(ctx context.Context, name string) (release func(), err error) {
	c := &claim{store: s, name: name, token: rand.Text()}
	if err := c.acquire(ctx); err != nil {
		return nil, err
	}
	holding, stop := context.WithCancel(s.client.Ctx())
	var keeper sync.WaitGroup
	keeper.Go(func() { c.keep(holding) })
	return sync.OnceFunc(func() {
		stop()
		keeper.Wait()
		s.usurped.Delete(name)
		ctx, cancel := context.WithTimeout(s.client.Ctx(), callTimeout)
		defer cancel()
		_, _ = s.client.Revoke(ctx, c.lease) // or else it lapses
	}), nil
}

// acquire takes the name, once any dead holder's lease has lapsed.
func (c *claim) acquire(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, claimTimeout)
	defer cancel()
	for renewals, left := 0, int64(math.MaxInt64); ; {
		holder, err := c.try(ctx)
		if err == nil {
			return nil
		}
		if errors.Is(err, ivy.ErrClaimed) {
			if reply, err := c.store.client.TimeToLive(ctx, holder); err == nil {
				if reply.TTL > left {
					renewals++
				}
				left = reply.TTL
			}
		}
		switch {
		case renewals == liveRenewals:
			return ivy.ErrClaimed
		case errors.Is(err, rpctypes.ErrPermissionDenied), errors.Is(err, rpctypes.ErrNoSpace), !pause(ctx):
			return fmt.Errorf("claiming the name in etcd: %w", err)
		}
	}
}

// try makes one attempt. With ivy.ErrClaimed it returns the holder's lease.
func (c *claim) try(ctx context.Context) (holder clientv3.LeaseID, err error) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), callTimeout)
	defer cancel()
	client, key := c.store.client, c.store.claims+c.name
	for {
		found, err := client.Get(ctx, key)
		if err != nil {
			return 0, err
		}
		if len(found.Kvs) > 0 {
			if holder = clientv3.LeaseID(found.Kvs[0].Lease); string(found.Kvs[0].Value) != c.token {
				return holder, ivy.ErrClaimed
			}
			c.lease = holder
			return 0, nil
		}
		lease, err := client.Grant(ctx, leaseSeconds)
		if err != nil {
			return 0, err
		}
		if _, err := client.Txn(ctx).If(isAbsent(key)).Then(clientv3.OpPut(key, c.token, clientv3.WithLease(lease.ID))).Commit(); err != nil {
			return 0, err
		}
	}
}

// keep renews the lease, and takes the name again whenever it may have lapsed.
func (c *claim) keep(ctx context.Context) {
	for isHeld := true; ; {
		if isHeld {
			if renewals, err := c.store.client.KeepAlive(ctx, c.lease); err == nil {
				for range renewals { // until the lease is in doubt
					continue
				}
			}
		}
		if !pause(ctx) {
			return
		}
		_, err := c.try(ctx)
		if isHeld = err == nil; isHeld {
			c.store.usurped.Delete(c.name)
		} else if errors.Is(err, ivy.ErrClaimed) {
			c.store.usurped.Store(c.name, true)
		}
	}
}

// pause waits between attempts, and reports whether to make another.
func pause(ctx context.Context) bool {
	select {
	case <-time.After(claimPause):
		return true
	case <-ctx.Done():
		return false
	}
}
