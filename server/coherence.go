package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/state"
)

const sweepInterval = time.Second

// Coherence is the constants of the SNFS and NQNFS protocols. A zero field takes its default.
type Coherence struct {
	// MaxLeaseTerm is the longest NQNFS lease. Default and most: 60 s.
	MaxLeaseTerm time.Duration

	// SessionTerm is how long an SNFS client may trust its opens after a keep-alive. Default 30 s.
	SessionTerm time.Duration

	// ClockSkew is how far a client's clock may fall behind in one term. Default 3 s.
	ClockSkew time.Duration

	// WriteSlack is how long a delayed write may take to arrive. Default 5 s.
	WriteSlack time.Duration

	// MaxHolds is how many leases and opens there may be. Past it, clients are told
	// not to cache. Default 1,048,576.
	MaxHolds int
}

func (c Coherence) forArbiter() (arbiter.Config, error) {
	config := arbiter.Config{
		MaxTerm: cmp.Or(c.MaxLeaseTerm, time.Minute), SessionTerm: cmp.Or(c.SessionTerm, 30*time.Second),
		ClockSkew: cmp.Or(c.ClockSkew, 3*time.Second), WriteSlack: cmp.Or(c.WriteSlack, 5*time.Second),
		MaxHolds: cmp.Or(c.MaxHolds, 1<<20),
	}
	if min(config.MaxTerm, config.SessionTerm) < time.Second || max(config.MaxTerm, config.SessionTerm) > time.Minute {
		return config, errors.New("the terms of leases and sessions must be from 1 to 60 seconds")
	}
	if config.ClockSkew < 0 || config.WriteSlack < 0 || config.MaxHolds < 0 {
		return config, errors.New("ClockSkew, WriteSlack and MaxHolds cannot be negative")
	}
	return config, nil
}

// CoherenceStats is what a server has done about clients' caches since it started.
type CoherenceStats struct {
	Holds      int  // leases and opens now in the table
	Recovering bool // it is waiting out the promises of its previous run

	Leases, Opens uint64 // granted with the right to cache
	Uncached      uint64 // granted without it
	Recalls       uint64 // evictions and callbacks, not counting repeats
	HostChanges   uint64 // changes to held files that were made behind the server's back

	Waits    uint64 // calls that waited for a recall or for recovery
	WaitTime time.Duration
}

// CoherenceStats returns the present figures.
func (s *Server) CoherenceStats() CoherenceStats {
	k := s.coherence
	now := k.lock()
	defer k.mu.Unlock()
	stats := k.stats
	stats.Holds, stats.Recovering = k.arbiter.Holds(), k.arbiter.Recovering(now)
	return stats
}

// coherence gives the arbiter what it lacks: a clock, a lock, a disk and the network.
type coherence struct {
	config   arbiter.Config
	logger   *slog.Logger
	backlog  func() int
	started  time.Time
	epoch    uint64 // tells this run of the server from others
	promises *promises
	watches  watches
	authors  authors

	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup

	recovered     atomic.Bool
	hadSessions   atomic.Bool   // an SNFS client has called, so fences may exist
	revisionsSent atomic.Int64  // until when a client may have a revision from the present clock tick
	changeEdges   atomic.Uint64 // counts the beginnings and ends of changes
	writeBacks    atomic.Uint64 // counts those that were admitted

	mu       sync.Mutex
	arbiter  *arbiter.Arbiter
	releases map[arbiter.File]chan struct{} // each closed when a recall on its file ends
	stats    CoherenceStats
}

func newCoherence(settings Coherence, store state.Store, exports *exportTable, logger *slog.Logger, backlog func() int) (*coherence, error) {
	config, err := settings.forArbiter()
	if err != nil {
		return nil, err
	}
	promises, promised, err := loadPromises(store)
	if err != nil {
		return nil, err
	}
	k := &coherence{
		config: config, logger: logger, backlog: backlog, started: time.Now(), epoch: rand.Uint64() | 1,
		promises: promises, arbiter: arbiter.New(config, promised), releases: make(map[arbiter.File]chan struct{}),
	}
	k.watches.init()
	k.ctx, k.stop = context.WithCancel(context.Background())
	if k.resume(exports); k.recovering() {
		logger.Info("clients may still be caching on the word of the previous run, so most calls wait",
			"at_most", max(promised.Leases, promised.Sessions).Round(time.Second))
	}
	k.background.Go(k.keepHouse)
	k.background.Go(k.followHost)
	return k, nil
}

// lock takes the mutex, and returns the time.
func (k *coherence) lock() arbiter.Time {
	k.mu.Lock()
	now := time.Since(k.started)
	if k.backlog() > 0 {
		k.arbiter.NoteBusy(now)
	}
	return now
}

// with runs an event through the arbiter.
func (k *coherence) with(event func(a *arbiter.Arbiter, now arbiter.Time)) {
	now := k.lock()
	defer k.mu.Unlock()
	event(k.arbiter, now)
}

func (k *coherence) recovering() (recovering bool) {
	if k.recovered.Load() {
		return false
	}
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) { recovering = a.Recovering(now) })
	k.recovered.Store(!recovering)
	return recovering
}

func (k *coherence) keepHouse() {
	for recovering := k.recovering(); k.pause(sweepInterval, nil); {
		if recovering && !k.recovering() {
			recovering = false
			k.logger.Info("recovery is over", "took", time.Since(k.started).Round(time.Second))
		}
		k.with(func(a *arbiter.Arbiter, now arbiter.Time) { k.deliver(a.Sweep(now)) })
		k.dropIdleWatches()
		k.tidyPromises(false)
	}
}

// pause waits for a time or until done is closed. It reports false if the server is stopping.
func (k *coherence) pause(limit time.Duration, done <-chan struct{}) bool {
	select {
	case <-time.After(limit):
	case <-done:
	case <-k.ctx.Done():
	}
	return k.ctx.Err() == nil
}

// close ends the background work, and all waiting.
func (k *coherence) close() {
	k.with(func(*arbiter.Arbiter, arbiter.Time) { k.stop() }) // under the lock, so that deliver starts nothing more
	k.background.Wait()
}

// releaseOf returns a channel that is closed when a recall on the file ends.
// The caller holds the mutex, and a recall is pending.
func (k *coherence) releaseOf(file arbiter.File) <-chan struct{} {
	if k.releases[file] == nil {
		k.releases[file] = make(chan struct{})
	}
	return k.releases[file]
}

// wake lets those who wait for the file look again. The caller holds the mutex.
func (k *coherence) wake(file arbiter.File) {
	if release := k.releases[file]; release != nil {
		close(release)
		delete(k.releases, file)
	}
}
