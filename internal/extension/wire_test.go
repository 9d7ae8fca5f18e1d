package extension_test

import (
	"errors"
	"testing"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// The types of extension.x. Packages nfsv2 and nqnfs check their own attributes.
type (
	fh       = [32]byte
	time     struct{ Seconds, Nanoseconds uint32 }
	openargs struct {
		File          fh
		Mode          uint32
		WriteBackOnly bool
		Sequence      uint32
	}
	writebackargs struct {
		File           fh
		Session        bool
		Sequence       uint32
		Revision, Size uint64
		Modified       time
		Offset         uint64
		Data           []byte
	}
	explainargs struct {
		File fh
		XID  uint32
	}

	reply[T any] struct {
		Status int32 `xdr:"union"`
		OK     T     `xdr:"unioncase=0"`
	}
	statusres = reply[struct {
		Now           time
		Tick, Memory  uint32
		MapsUsers     bool
		Wait, Seconds uint32
		Holder        string
	}]
	openres = reply[struct {
		CacheEnabled, Inconsistent bool
		Version, PreviousVersion   uint64
		Session                    struct {
			Epoch, ID uint64
			Term      uint32
		}
		Attr nfsv2.Attr
	}]
	writebackres = reply[struct {
		Changed  bool
		Before   uint64
		Duration uint32
		Attr     nqnfs.Attr
	}]
	accessres = reply[struct{ Rights uint32 }]
)

func TestWire(t *testing.T) {
	wiretest.Check(t, extension.Program, wiretest.Options{Mirrors: map[uint32]wiretest.Mirror{
		0: {Name: "NULL"},
		1: {Name: "STATUS", Args: fh{}, Result: statusres{}},
		2: {Name: "OPEN", Args: openargs{}, Result: openres{}},
		3: {Name: "WRITEBACK", Args: writebackargs{}, Result: writebackres{}},
		4: {Name: "ACCESS", Args: fh{}, Result: accessres{}},
		5: {Name: "EXPLAIN", Args: explainargs{}, Result: reply[struct{}]{}},
	}})
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		value         xdr.Value
		before, limit int // the bytes before the last field, and the most in it
	}{{new(extension.WriteBackArgs), 72, 1 << 20}, {new(extension.StatusResult), 32, 64}} {
		for size, want := range map[int]error{c.limit: nil, c.limit + 1: xdr.ErrTooLong} {
			e := xdr.NewEncoder(make([]byte, c.before))
			e.Uint32(uint32(size))
			e.FixedOpaque(make([]byte, size))
			if err := xdr.Unmarshal(e.Bytes(), c.value); !errors.Is(err, want) {
				t.Errorf("%T with %d bytes: got %v, want %v", c.value, size, err, want)
			}
		}
	}
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, nil, extension.Program) }
