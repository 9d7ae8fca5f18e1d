package mount_test

import (
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// The types of RFC 1094, appendix A, and Sun's ppathcnf.
type (
	dirpath  struct{ Path string }
	fhstatus struct {
		Status uint32   `xdr:"union"`
		Handle [32]byte `xdr:"unioncase=0"`
	}
	mountbody struct {
		Host, Path string
		Next       *mountbody `xdr:"optional"`
	}
	mountlist struct {
		Entries *mountbody `xdr:"optional"`
	}
	groupnode struct {
		Name string
		Next *groupnode `xdr:"optional"`
	}
	exportnode struct {
		Path   string
		Groups *groupnode  `xdr:"optional"`
		Next   *exportnode `xdr:"optional"`
	}
	exportlist struct {
		Exports *exportnode `xdr:"optional"`
	}
	ppathcnf struct {
		LinkMax, MaxCanon, MaxInput, NameMax, PathMax, PipeBuf int32
		VDisable                                               uint32
		Padding                                                int32
		Mask                                                   [2]int32
	}
)

// mountres3 is from RFC 1813, appendix I.
type mountres3 struct {
	Status int32 `xdr:"union"`
	Info   struct {
		Handle  []byte
		Flavors []sunrpc.Flavor
	} `xdr:"unioncase=0"`
}

func TestWire(t *testing.T) {
	mirrors := map[uint32]wiretest.Mirror{
		0: {Name: "NULL"},
		1: {Name: "MNT", Args: dirpath{}, Result: fhstatus{}},
		2: {Name: "DUMP", Result: mountlist{}},
		3: {Name: "UMNT", Args: dirpath{}},
		4: {Name: "UMNTALL"},
		5: {Name: "EXPORT", Result: exportlist{}},
		6: {Name: "EXPORTALL", Result: exportlist{}},
	}
	wiretest.Check(t, mount.V1.Program, wiretest.Options{Mirrors: mirrors})
	mirrors[7] = wiretest.Mirror{Name: "PATHCONF", Args: dirpath{}, Result: ppathcnf{}}
	wiretest.Check(t, mount.V2.Program, wiretest.Options{Mirrors: mirrors})
	delete(mirrors, 6)
	delete(mirrors, 7)
	mirrors[1] = wiretest.Mirror{Name: "MNT", Args: dirpath{}, Result: mountres3{}}
	wiretest.Check(t, mount.V3.Program, wiretest.Options{Mirrors: mirrors})
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, nil, mount.V2.Program, mount.V3.Program) }
