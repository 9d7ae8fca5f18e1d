package listing

import (
	"maps"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

type fakeDir struct {
	vfs.Node
	names   []string
	changed time.Time
	reads   int
}

func (d *fakeDir) Attr() vfs.Attr { return vfs.Attr{Changed: d.changed} }

func (d *fakeDir) ReadDir(yield func(vfs.DirEntry) bool) error {
	d.reads++
	for _, name := range d.names {
		yield(vfs.DirEntry{Name: name})
	}
	return nil
}

func cookies(t *testing.T, cache *Cache[int], dir *fakeDir, after uint32) map[string]uint32 {
	t.Helper()
	entries, err := cache.After(0, dir, uint64(after))
	if err != nil {
		t.Fatal(err)
	}
	found := map[string]uint32{}
	for _, entry := range entries {
		if entry.Cookie <= after {
			t.Fatalf("%v follows cookie %d", entry, after)
		}
		found[entry.Name], after = entry.Cookie, entry.Cookie
	}
	return found
}

func TestCookiesArePinned(t *testing.T) {
	if got := homeCookie("vmlinuz"); got != 860104941 {
		t.Errorf("got %d", got)
	}
}

// collidingNames returns two names with one hash, in sorted order.
func collidingNames() (string, string) {
	seen := map[uint32]string{}
	for i := 0; ; i++ {
		name := strconv.Itoa(i)
		if other, taken := seen[homeCookie(name)]; taken {
			return min(name, other), max(name, other)
		}
		seen[homeCookie(name)] = name
	}
}

func TestCollidingNamesKeepTheirCookies(t *testing.T) {
	a, b := collidingNames()
	home := homeCookie(a)
	var cache Cache[int]
	for _, step := range []struct {
		names []string
		after uint32
		want  map[string]uint32
	}{
		{[]string{b}, 0, map[string]uint32{b: home}},
		{[]string{a, b, a}, 0, map[string]uint32{b: home, a: home + 1}},
		{[]string{a, b}, home, map[string]uint32{a: home + 1}},
		{[]string{a}, home, map[string]uint32{a: home + 1}},
		{[]string{a}, home + 1, nil},
	} {
		if got := cookies(t, &cache, &fakeDir{names: step.names}, step.after); !maps.Equal(got, step.want) {
			t.Errorf("%v: got %v", step, got)
		}
	}
}

func TestWhenALargeDirectoryIsReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache Cache[int]
		dir := &fakeDir{changed: time.Now()}
		for i := range 2 * smallDirectory {
			dir.names = append(dir.names, strconv.Itoa(i))
		}
		expect := func(when string, after uint32, reads int) {
			if cookies(t, &cache, dir, after); dir.reads != reads {
				t.Fatalf("%s: %d reads, want %d", when, dir.reads, reads)
			}
		}
		expect("at first", 0, 1)
		expect("while a change could share its timestamp", 0, 2)
		time.Sleep(2 * timestampGrain)
		expect("once it has settled", 0, 3)
		expect("unchanged", 0, 3)
		dir.changed = time.Now()
		expect("changed during a listing", 9, 3)
		expect("changed before a listing", 0, 4)
		time.Sleep(2 * smallDirectory * agePerEntry)
		expect("during a slow listing", 9, 5)
	})
}
