package snfs_test

import (
	"errors"
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// The types of snfs.x. Package nfsv2 checks its own attributes.
type (
	fh      = [32]byte
	session struct {
		Epoch, ID uint64
		Term      uint32
	}
	openargs struct {
		File          fh
		Mode          uint32
		WriteBackOnly bool
		Sequence      uint32
	}
	closeargs struct {
		File     fh
		Mode     uint32
		Clean    bool
		Sequence uint32
	}
	callbackargs struct {
		File                              fh
		WriteBack, Invalidate, Relinquish bool
	}
	reopenargs struct {
		File     fh
		Opens    []snfs.OpenFile
		Last     bool
		Sequence uint32
		Epoch    uint64
	}
	writebackargs struct {
		File             fh
		Offset, Sequence uint32
		Data             []byte
	}

	reply[T any] struct {
		Status int32 `xdr:"union"`
		OK     T     `xdr:"unioncase=0"`
	}
	statusres = reply[struct{}]
	openres   = reply[struct {
		CacheEnabled, Inconsistent bool
		Version, PreviousVersion   uint64
		Session                    session
		Attr                       nfsv2.Attr
	}]
	keepaliveres = reply[struct {
		Session session
		Reopen  bool
	}]
	reopenres = reply[struct{ Session session }]
	attrres   = reply[struct{ Attr nfsv2.Attr }]
)

func TestWire(t *testing.T) {
	wiretest.Check(t, snfs.Program, wiretest.Options{Mirrors: map[uint32]wiretest.Mirror{
		18: {Name: "OPEN", Args: openargs{}, Result: openres{}},
		19: {Name: "CLOSE", Args: closeargs{}, Result: statusres{}},
		20: {Name: "CALLBACK", Args: callbackargs{}, Result: struct{ StillOpen uint32 }{}},
		21: {Name: "KEEPALIVE", Args: fh{}, Result: keepaliveres{}},
		22: {Name: "REOPEN", Args: reopenargs{}, Result: reopenres{}},
		23: {Name: "WRITEBACK", Args: writebackargs{}, Result: attrres{}},
		24: {Name: "GOODBYE", Args: fh{}, Result: statusres{}},
	}})
}

func TestReopenLimit(t *testing.T) {
	for count, want := range map[uint32]error{512: nil, 513: xdr.ErrTooLong} {
		e := xdr.NewEncoder(make([]byte, 32))
		e.Uint32(count)
		e.FixedOpaque(make([]byte, 36*count+16))
		if err := xdr.Unmarshal(e.Bytes(), new(snfs.ReopenArgs)); !errors.Is(err, want) {
			t.Errorf("%d opens: got %v, want %v", count, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, nil, snfs.Program) }
