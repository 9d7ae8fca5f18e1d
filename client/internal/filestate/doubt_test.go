package filestate

import (
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

func TestExplains(t *testing.T) {
	old, ours := time.Unix(1000, 111_111_111), time.Unix(2001, 222_222_222)
	known := vfs.Attr{Size: 100, Modified: old, Mode: 0o644}
	nothing := func(*Doubt) {}
	sent := func(d *Doubt) { d.Sent(ours, 300) }
	for _, test := range []struct {
		name     string
		doubt    func(*Doubt)
		size     uint64
		modified time.Time
		mode     vfs.Mode
		first    uint64
		want     bool
	}{
		{"our write-back", sent, 200, ours, 0o644, 0, true},
		{"ours in microseconds", sent, 200, ours.Truncate(time.Microsecond), 0o644, 0, true},
		{"ours on FAT", sent, 200, time.Unix(2000, 0), 0o644, 0, true},
		{"longer than ours", sent, 301, ours, 0o644, 0, false},
		{"shorter than it was", sent, 99, ours, 0o644, 0, false},
		{"a later write", sent, 200, ours.Add(time.Millisecond), 0o644, 0, false},
		{"a later write by an earlier clock", sent, 200, ours.Add(-time.Millisecond), 0o644, 0, false},
		{"a write in place", nothing, 100, ours, 0o644, 100, false},
		{"an append in the same tick", nothing, 101, old, 0o644, 100, false},
		{"chmod", nothing, 100, old, 0o600, 0, true},
		{"our own rename", (*Doubt).Touched, 100, old, 0o644, 0, true},
		{"a move under an append", nothing, 100, old, 0o644, 100, true},
		{"perhaps a write with its time put back", nothing, 100, old, 0o644, 0, false},
		{"the same, once our write-back was turned away", sent, 100, old, 0o644, 0, false},
		{"our truncation", func(d *Doubt) { d.Truncated(0) }, 0, ours, 0o644, 0, true},
		{"another's truncation", nothing, 0, ours, 0o644, 0, false},
	} {
		var d Doubt
		test.doubt(&d)
		if got := d.Explains(&known, &vfs.Attr{Size: test.size, Modified: test.modified, Mode: test.mode}, test.first); got != test.want {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestExclusiveCovers(t *testing.T) {
	known, stretch := vfs.Attr{Changed: time.Unix(100, 0)}, Exclusive{From: time.Second, Until: 21 * time.Second}
	for changed, want := range map[int64]bool{99: false, 100: true, 119: true, 120: false} {
		if got := stretch.Covers(&known, &vfs.Attr{Changed: time.Unix(changed, 0)}); got != want {
			t.Errorf("a change at %d: got %v", changed, got)
		}
	}
}
