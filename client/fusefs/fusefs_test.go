package fusefs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/sunrpc"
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

func TestKernelSizeStaysWithinBounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k kernelSize
		for i, step := range []struct {
			after             time.Duration
			note              func(uint64)
			size, least, most uint64
		}{
			{0, k.offer, 100, 100, 100},
			{0, k.offer, 200, 100, 200},
			{0, k.grow, 150, 150, 200},
			{time.Hour, k.offer, 50, 50, 200},
			{0, k.offer, 60, 50, 200},
			{time.Hour, k.offer, 10, 10, 200},
			{time.Hour, k.offer, 10, 10, 10},
			{0, k.set, 70, 70, 70},
		} {
			time.Sleep(step.after)
			if step.note(step.size); k.least != step.least || k.most != step.most {
				t.Fatalf("step %d: from %d to %d, want from %d to %d", i, k.least, k.most, step.least, step.most)
			}
		}
	})
}

const sampleStatus = "Name:\tx\\nGroups: 0\nUid:\t7\t8\t8\t8\nGid:\t9\t9\t9\t9\nGroups:\t4 4294967294 \nNStgid:\t1\n"

func TestGroupsBelongToTheCaller(t *testing.T) {
	for uid, want := range map[uint32][]uint32{7: {4, 4294967294}, 8: {4, 4294967294}, 0: nil, 9: nil} {
		if got := groupsIn([]byte(sampleStatus), uid); !slices.Equal(got, want) {
			t.Errorf("user %d has the groups %v, want %v", uid, got, want)
		}
	}
}

func FuzzGroups(f *testing.F) {
	f.Add([]byte(sampleStatus))
	f.Add([]byte("\nUid: 7\nGroups:" + strings.Repeat(" 5", 40)))
	f.Fuzz(func(t *testing.T, status []byte) {
		if groups := groupsIn(status, 7); len(groups) > sunrpc.MaxGroups {
			t.Errorf("%d groups do not fit a call", len(groups))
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
