package nfsv2_test

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestTable(t *testing.T) {
	mutating := strings.Fields("SETATTR WRITE CREATE REMOVE RENAME LINK SYMLINK MKDIR RMDIR")
	timers := map[string]sunrpc.TimerClass{
		"GETATTR": sunrpc.TimerStatus, "LOOKUP": sunrpc.TimerLookup, "WRITE": sunrpc.TimerWrite,
		"READ": sunrpc.TimerRead, "READLINK": sunrpc.TimerRead, "READDIR": sunrpc.TimerRead,
	}
	for p := range nfsv2.Program.Procedures() {
		if p.Mutates != slices.Contains(mutating, p.Name) || p.Timer != timers[p.Name] {
			t.Errorf("%v: Mutates %v, Timer %v", p, p.Mutates, p.Timer)
		}
		result := p.NewResult()
		if _, void := result.(*xdr.Void); void {
			continue
		}
		verdict, ok := result.(interface{ Err() error })
		if !ok || verdict.Err() != nil {
			t.Fatalf("%v: the zero result has no Err, or is not a success", p)
		}
		if err := xdr.Unmarshal([]byte{0, 0, 0, 70}, result); err != nil || !errors.Is(verdict.Err(), nfsv2.ErrStale) {
			t.Errorf("%v: status 70 gives %v, %v", p, verdict.Err(), err)
		}
	}
}

func TestStatus(t *testing.T) {
	for number, name := range map[nfsv2.Status]string{
		0: "OK", 1: "PERM", 2: "NOENT", 5: "IO", 6: "NXIO", 13: "ACCES", 17: "EXIST", 18: "XDEV", 19: "NODEV",
		20: "NOTDIR", 21: "ISDIR", 22: "INVAL", 27: "FBIG", 28: "NOSPC", 30: "ROFS", 31: "MLINK", 45: "OPNOTSUPP",
		63: "NAMETOOLONG", 66: "NOTEMPTY", 69: "DQUOT", 70: "STALE", 71: "REMOTE", 99: "WFLUSH", 1234: "1234",
	} {
		if number.String() != name {
			t.Errorf("status %d is named %s, want %s", number, number.String(), name)
		}
	}
	kinds := map[nfsv2.Status]error{
		1: fs.ErrPermission, 2: fs.ErrNotExist, 13: fs.ErrPermission, 17: fs.ErrExist,
		22: fs.ErrInvalid, 45: errors.ErrUnsupported, 66: fs.ErrExist,
	}
	for status := range nfsv2.Status(101) {
		for _, kind := range kinds {
			if got := errors.Is(fmt.Errorf("wrapped: %w", status), kind); got != errors.Is(kinds[status], kind) {
				t.Errorf("status %d matches %q: %v", status, kind, got)
			}
		}
	}
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		value        xdr.Value
		before, most int // the bytes before the length, and the longest that passes
	}{
		{new(nfsv2.DirOpArgs), 32, 4096},
		{new(nfsv2.ReadLinkResult), 4, 4096},
		{new(nfsv2.WriteArgs), 44, 65536},
		{new(nfsv2.ReadResult), 72, 65536},
	} {
		for length, want := range map[int]error{c.most: nil, c.most + 1: xdr.ErrTooLong} {
			e := xdr.NewEncoder(make([]byte, c.before))
			e.Opaque(make([]byte, length), xdr.NoLimit)
			if err := xdr.Unmarshal(e.Bytes(), c.value); !errors.Is(err, want) {
				t.Errorf("%T with %d bytes: got %v, want %v", c.value, length, err, want)
			}
		}
	}
}

func TestListingSize(t *testing.T) {
	var result nfsv2.ReadDirResult
	want := nfsv2.ReadDirOverhead
	for length := range 10 {
		if wire, err := xdr.Append(nil, &result); err != nil || len(wire) != want {
			t.Fatalf("%d entries take %d bytes, want %d; error %v", length, len(wire), want, err)
		}
		name := strings.Repeat("n", length)
		result.Entries = append(result.Entries, nfsv2.Entry{Name: name})
		want += nfsv2.EntrySize(name)
	}
}
