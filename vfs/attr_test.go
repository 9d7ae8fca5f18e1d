package vfs_test

import (
	"io/fs"
	"testing"

	"github.com/spritely-nfs/spritely/vfs"
)

func TestFileMode(t *testing.T) {
	for _, test := range []struct {
		portable fs.FileMode
		kind     vfs.Type
		mode     vfs.Mode
	}{
		{fs.ModeSetuid | 0o755, vfs.Regular, 0o4755},
		{fs.ModeDir | fs.ModeSetgid | fs.ModeSticky | 0o770, vfs.Directory, 0o3770},
		{fs.ModeDevice, vfs.BlockDevice, 0},
		{fs.ModeDevice | fs.ModeCharDevice, vfs.CharDevice, 0},
		{fs.ModeSymlink, vfs.Symlink, 0},
		{fs.ModeSocket, vfs.Socket, 0},
		{fs.ModeNamedPipe, vfs.FIFO, 0},
		{fs.ModeIrregular | 0o600, 0, 0o600},
	} {
		if kind, mode := vfs.SplitFileMode(test.portable); kind != test.kind || mode != test.mode {
			t.Errorf("%v splits into %d and %o", test.portable, kind, mode)
		}
		if got := test.kind.FileMode() | test.mode.FileMode(); got != test.portable {
			t.Errorf("got %v, want %v", got, test.portable)
		}
	}
}
