// Package listing lets a directory be read in pieces, by 31-bit cookies.
//
// An entry's cookie is a hash of its name, and entries are listed in order of
// cookie. So a cookie still means "after that entry" when the entry is gone, when
// others have come, after a restart, and on any backend. Names whose hashes
// collide take the next free cookies, and keep them from one snapshot to the next.
package listing

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spritely-nfs/spritely/vfs"
)

// The cookies of "." and "..", which come first, and the range of all others.
const (
	DotCookie    = 1
	DotDotCookie = 2

	firstCookie = 3
	lastCookie  = 1<<31 - 2 // some clients take 2^31-1 for the end
)

// MaxEntries is the size of the largest directory that can be listed.
const MaxEntries = 1 << 22

// entryOverhead is about what an entry costs besides its name.
const entryOverhead = 40

// Entry is a name in a directory.
type Entry struct {
	vfs.DirEntry
	Cookie uint32
}

// snapshot is a directory's entries in order of cookie. It never changes.
type snapshot struct {
	entries   []Entry
	displaced map[string]uint32 // the names that are not at their hash
	bytes     int
}

// homeCookie is FNV-1a with a final mix. Cookies outlive the process, so it must not change.
func homeCookie(name string) uint32 {
	hash := uint64(14695981039346656037)
	for i := range len(name) {
		hash = (hash ^ uint64(name[i])) * 1099511628211
	}
	hash = (hash ^ hash>>32) * 0x9e3779b97f4a7c15
	return firstCookie + uint32((hash>>24)%(lastCookie-firstCookie+1))
}

// takeSnapshot reads dir. Names that were in previous keep their cookies.
func takeSnapshot(dir vfs.Node, previous *snapshot) (*snapshot, error) {
	s := &snapshot{entries: make([]Entry, 0, len(previous.entries))}
	err := dir.ReadDir(func(entry vfs.DirEntry) bool {
		cookie, displaced := previous.displaced[entry.Name]
		if displaced {
			s.displace(entry.Name, cookie)
		} else {
			cookie = homeCookie(entry.Name)
		}
		s.entries = append(s.entries, Entry{entry, cookie})
		s.bytes += entryOverhead + len(entry.Name)
		return len(s.entries) <= MaxEntries
	})
	if err != nil {
		return nil, err
	}
	if len(s.entries) > MaxEntries {
		return nil, fmt.Errorf("%w: a directory has over %d entries", vfs.ErrTooLarge, MaxEntries)
	}
	s.sort()
	// A name that was removed and made again during the read may have come twice.
	s.entries = slices.CompactFunc(s.entries, func(a, b Entry) bool { return a.Name == b.Name })
	s.separate(previous)
	return s, nil
}

func (s *snapshot) sort() {
	slices.SortFunc(s.entries, func(a, b Entry) int {
		if a.Cookie != b.Cookie {
			return cmp.Compare(a.Cookie, b.Cookie)
		}
		return cmp.Compare(a.Name, b.Name)
	})
}

func (s *snapshot) displace(name string, cookie uint32) {
	if s.displaced == nil {
		s.displaced = make(map[string]uint32)
	}
	s.displaced[name] = cookie
}

// separate gives each contested cookie to its former owner, or else to the
// first name, and moves the others up.
func (s *snapshot) separate(previous *snapshot) {
	var losers []Entry
	kept := s.entries[:0]
	for _, entry := range s.entries {
		if len(kept) == 0 || kept[len(kept)-1].Cookie != entry.Cookie {
			kept = append(kept, entry)
			continue
		}
		if at, found := previous.find(entry.Cookie); found && previous.entries[at].Name == entry.Name {
			kept[len(kept)-1], entry = entry, kept[len(kept)-1]
		}
		losers = append(losers, entry)
	}
	s.entries = kept
	if len(losers) == 0 {
		return
	}
	// Losers are in order, so one rising search serves them all, even when names
	// were chosen to collide.
	next, wrapped := uint32(0), false
	for i := range losers {
		if !wrapped {
			next = max(next, losers[i].Cookie)
		}
		for taken := true; taken; _, taken = s.find(next) {
			if next++; next > lastCookie {
				next, wrapped = firstCookie, true
			}
		}
		losers[i].Cookie = next
		s.displace(losers[i].Name, next)
	}
	s.entries = append(s.entries, losers...)
	s.sort()
}

func (s *snapshot) find(cookie uint32) (at int, found bool) {
	return slices.BinarySearchFunc(s.entries, cookie, func(e Entry, c uint32) int { return cmp.Compare(e.Cookie, c) })
}

func (s *snapshot) after(cookie uint64) []Entry {
	at, found := s.find(uint32(min(cookie, lastCookie)))
	if found {
		at++
	}
	return s.entries[at:]
}
