package fusefs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

func TestTimeoutEndsBeforeTrust(t *testing.T) {
	for left, want := range map[time.Duration]time.Duration{
		0: 0, timeoutMargin: 0, timeoutMargin + time.Millisecond: time.Millisecond, time.Hour: maxTimeout,
	} {
		if got := timeoutFor(left); got != want {
			t.Errorf("timeoutFor(%v) = %v, want %v", left, got, want)
		}
	}
}

func TestExpiredNamesAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var dir inode
		dir.noteName("kept", time.Now().Add(time.Hour))
		for i := range 1000 {
			dir.noteName(fmt.Sprint(i), time.Now().Add(maxTimeout))
			time.Sleep(maxTimeout)
		}
		if _, kept := dir.names["kept"]; !kept || len(dir.names) > 50 {
			t.Errorf("%d names, with the live one: %v", len(dir.names), kept)
		}
	})
}

func TestStallCountsFromLastProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var writes atomic.Uint64
		began := time.Now()
		time.AfterFunc(time.Second, func() { writes.Add(1) })
		<-stalled(t.Context(), 30*time.Second, writes.Load)
		if took := time.Since(began); took.Round(time.Second) != 31*time.Second {
			t.Errorf("gave up after %v, want 31s", took)
		}
	})
}

func TestShutGateEndsCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, began := newGate(), time.Now()
		if !g.enter() {
			t.Fatal("a new gate refused a call")
		}
		context.AfterFunc(g.ctx, g.leave)
		g.shut(time.Second)
		if took := time.Since(began); took != time.Second {
			t.Errorf("the call was ended after %v, want 1s", took)
		}
		if g.enter() {
			t.Error("a shut gate admitted a call")
		}
	})
}

func TestUnknownSignalInterruptsAfterPatience(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		interrupted := make(chan struct{})
		r := newRequest(t.Context(), interrupted, 0)
		time.AfterFunc(time.Minute, func() { close(interrupted) })
		began := time.Now()
		<-r.Done()
		if took := time.Since(began); took != time.Minute+blindPatience {
			t.Errorf("the call ended after %v", took)
		}
	})
}

func TestStatus(t *testing.T) {
	fs := &fileSystem{logger: slog.New(slog.DiscardHandler)}
	for err, want := range map[error]fuse.Status{
		nil: fuse.OK, context.Canceled: fuse.EINTR, errors.New("unknown"): fuse.EIO,
		fmt.Errorf("wrapped: %w", vfs.ErrNoSpace): fuse.Status(unix.ENOSPC),
	} {
		if got := fs.status(err); got != want {
			t.Errorf("status(%v) = %v, want %v", err, got, want)
		}
	}
}

func TestIsInside(t *testing.T) {
	export, outside := t.TempDir(), t.TempDir()
	sub, link := filepath.Join(export, "sub"), filepath.Join(outside, "link")
	var stat unix.Stat_t
	if err := errors.Join(os.Mkdir(sub, 0o755), os.Symlink(sub, link), unix.Stat(export, &stat)); err != nil {
		t.Fatal(err)
	}
	top := &vfs.Attr{Changed: time.Unix(stat.Ctim.Unix())}
	top.ID.Inode = stat.Ino
	for dir, want := range map[string]bool{export: true, sub: true, link: true, outside: false, filepath.Dir(export): false} {
		if got := isInside(dir, top); got != want {
			t.Errorf("isInside(%q) = %v, want %v", dir, got, want)
		}
	}
}
