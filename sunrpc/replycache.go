package sunrpc

import (
	"bytes"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

// cacheEntryOverhead is about what an entry costs besides its reply.
const cacheEntryOverhead = 256

// replyCache is the duplicate-request cache. Calls in progress are bounded by
// the limits on workers and waiting; finished ones by bytes and age.
type replyCache struct {
	maxBytes int
	maxAge   time.Duration
	seed     maphash.Seed

	mu             sync.Mutex
	entries        map[cacheKey]*cacheEntry
	oldest, newest *cacheEntry // the finished ones
	bytes          int
}

// cacheKey tells calls apart by their contents too, because a rebooted board
// repeats its address, port and xids.
type cacheKey struct {
	caller    netip.AddrPort // without the port on TCP, where a reconnect changes it
	procedure *Procedure
	xid       uint32
	identity  uint64
	args      uint64
}

type cacheEntry struct {
	key      cacheKey
	latest   Peer // where the latest copy came from, while in progress
	finished time.Time
	reply    []byte
	newer    *cacheEntry
}

func newReplyCache(limits Limits) *replyCache {
	return &replyCache{
		maxBytes: limits.CacheBytes, maxAge: limits.CacheAge,
		seed: maphash.MakeSeed(), entries: make(map[cacheKey]*cacheEntry),
	}
}

func (c *replyCache) keyOf(req *Request) cacheKey {
	key := cacheKey{caller: req.Remote, procedure: req.Procedure, xid: req.XID, args: maphash.Bytes(c.seed, req.args)}
	if req.Transport == TCP {
		key.caller = netip.AddrPortFrom(req.Remote.Addr(), 0)
	}
	if req.Sys != nil {
		// Skips the stamp, which some clients refresh when they resend.
		key.identity = maphash.Bytes(c.seed, req.Credential.Body[4:])
	}
	return key
}

// begin returns a new entry if the call is to run. For a duplicate it returns
// no entry, and the saved reply if there is one.
func (c *replyCache) begin(req *Request) (*cacheEntry, *buffer) {
	key := c.keyOf(req)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trim()
	switch known := c.entries[key]; {
	case known == nil:
		entry := &cacheEntry{key: key, latest: req.peer}
		c.entries[key] = entry
		return entry, nil
	case known.finished.IsZero():
		known.latest = req.peer
	case known.reply != nil:
		return nil, bufferOf(known.reply)
	}
	return nil, nil
}

// end finishes a call, and returns where its latest copy came from.
func (c *replyCache) end(entry *cacheEntry, reply *buffer, keep bool) (latest Peer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	latest, entry.latest = entry.latest, Peer{}
	if !keep {
		delete(c.entries, entry.key)
		return latest
	}
	if reply != nil {
		entry.reply = bytes.Clone(reply.data)
	}
	entry.finished = time.Now()
	if c.oldest == nil {
		c.oldest = entry
	} else {
		c.newest.newer = entry
	}
	c.newest = entry
	c.bytes += cacheEntryOverhead + len(entry.reply)
	c.trim()
	return latest
}

func (c *replyCache) trim() {
	for c.oldest != nil && (c.bytes > c.maxBytes || time.Since(c.oldest.finished) > c.maxAge) {
		delete(c.entries, c.oldest.key)
		c.bytes -= cacheEntryOverhead + len(c.oldest.reply)
		c.oldest = c.oldest.newer
	}
}
