package vfs_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/vfs"
)

func TestCheckName(t *testing.T) {
	for name, want := range map[string]error{
		"a": nil, "...": nil, "\xff": nil, strings.Repeat("n", 255): nil, strings.Repeat("n", 256): vfs.ErrNameTooLong,
		"": vfs.ErrInvalid, ".": vfs.ErrInvalid, "..": vfs.ErrInvalid, "a/": vfs.ErrInvalid, "\x00": vfs.ErrInvalid,
	} {
		if got := vfs.CheckName(name); !errors.Is(got, want) {
			t.Errorf("%q: got %v, want %v", name, got, want)
		}
	}
}

func TestErrors(t *testing.T) {
	seen := map[string]bool{"": true}
	for e := range vfs.ErrBusy + 2 {
		if seen[e.Error()] {
			t.Errorf("error %d has the text %q", e, e.Error())
		}
		seen[e.Error()] = true
		if errors.Is(e, fs.ErrNotExist) != (e == vfs.ErrNotExist) {
			t.Errorf("%v matches fs.ErrNotExist wrongly", e)
		}
	}
}
