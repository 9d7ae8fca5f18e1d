package nqnfs_test

import (
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/nqnfs"
)

// The types of nqnfs.x.
type (
	fh      = [32]byte
	request struct {
		Type  int32                     `xdr:"union"`
		Read  struct{ Duration uint32 } `xdr:"unioncase=1"`
		Write struct{ Duration uint32 } `xdr:"unioncase=2"`
	}
	grant struct {
		Cachable bool
		Duration uint32
		Revision uint64
	}
	lease struct {
		Type  int32 `xdr:"union"`
		Read  grant `xdr:"unioncase=1"`
		Write grant `xdr:"unioncase=2"`
	}
	timespec struct{ Seconds, Nanoseconds uint32 }
	fattr    struct {
		Type, Mode, NLink, UID, GID uint32
		Size                        uint64
		BlockSize, RDev             uint32
		Bytes                       uint64
		FSID, FileID                uint32
		ATime, MTime, CTime         timespec
		Flags, Generation           uint32
		Revision                    uint64
	}
	sattr struct {
		Mode, UID, GID uint32
		Size           uint64
		ATime, MTime   timespec
		Flags, RDev    uint32
	}
	where struct {
		Dir  fh
		Name string
	}
	entry struct {
		FileID uint32
		Name   string
		Cookie uint32
		Next   *entry `xdr:"optional"`
	}
	lookentry struct {
		Grant  grant
		File   fh
		Attr   fattr
		FileID uint32
		Name   string
		Cookie uint32
		Next   *lookentry `xdr:"optional"`
	}

	// Every call begins with a request, and every successful reply with a lease.
	call[T any] struct {
		Lease request
		Rest  T
	}
	reply[T any] struct {
		Status int32 `xdr:"union"`
		OK     struct {
			Lease lease
			Rest  T
		} `xdr:"unioncase=0"`
	}

	fileargs    = call[struct{ File fh }]
	setattrargs = call[struct {
		File fh
		Attr sattr
	}]
	lookupargs = call[struct {
		Duration uint32
		Where    where
	}]
	readargs = call[struct {
		File   fh
		Offset uint64
		Count  uint32
	}]
	writeargs = call[struct {
		File   fh
		Offset uint64
		Append bool
		Data   []byte
	}]
	createargs = call[struct {
		Where where
		Attr  sattr
	}]
	removeargs = call[struct{ Where where }]
	renameargs = call[struct{ From, To where }]
	linkargs   = call[struct {
		From fh
		To   where
	}]
	symlinkargs = call[struct {
		Where  where
		Target string
		Attr   sattr
	}]
	readdirargs = call[struct {
		Dir           fh
		Cookie, Count uint32
	}]
	readdirlookargs = call[struct {
		Dir                     fh
		Cookie, Count, Duration uint32
	}]
	getleaseargs = call[struct {
		File           fh
		Type, Duration uint32
	}]
	accessargs = call[struct {
		File                 fh
		Read, Write, Execute bool
	}]

	statusres = reply[struct{}]
	attrres   = reply[struct{ Attr fattr }]
	writeres  = reply[struct {
		Attr     fattr
		Revision uint64
	}]
	lookupres = reply[struct {
		FileLease lease
		File      fh
		Attr      fattr
	}]
	createres = reply[struct {
		File fh
		Attr fattr
	}]
	readlinkres = reply[struct{ Target string }]
	readres     = reply[struct {
		Attr fattr
		Data []byte
	}]
	readdirres = reply[struct {
		Entries *entry `xdr:"optional"`
		EOF     bool
	}]
	readdirlookres = reply[struct {
		Entries *lookentry `xdr:"optional"`
		EOF     bool
	}]
	statfsres   = reply[struct{ TransferSize, BlockSize, Blocks, Free, Available, Files, FreeFiles uint32 }]
	getleaseres = reply[struct {
		Grant grant
		Attr  fattr
	}]
)

func tidy(pointer any) {
	switch v := pointer.(type) {
	case *nqnfs.LeaseRequest:
		if v.Type %= 3; v.Type == nqnfs.LeaseNone {
			*v = nqnfs.LeaseRequest{}
		}
	case *nqnfs.Lease:
		if v.Type %= 3; v.Type == nqnfs.LeaseNone {
			*v = nqnfs.Lease{}
		}
	default:
		wiretest.ClearOnFailure(pointer)
	}
}

func TestWire(t *testing.T) {
	wiretest.Check(t, nqnfs.Program, wiretest.Options{Tidy: tidy, Mirrors: map[uint32]wiretest.Mirror{
		0:  {Name: "NULL"},
		1:  {Name: "GETATTR", Args: fileargs{}, Result: attrres{}},
		2:  {Name: "SETATTR", Args: setattrargs{}, Result: writeres{}},
		4:  {Name: "LOOKUP", Args: lookupargs{}, Result: lookupres{}},
		5:  {Name: "READLINK", Args: fileargs{}, Result: readlinkres{}},
		6:  {Name: "READ", Args: readargs{}, Result: readres{}},
		8:  {Name: "WRITE", Args: writeargs{}, Result: writeres{}},
		9:  {Name: "CREATE", Args: createargs{}, Result: createres{}},
		10: {Name: "REMOVE", Args: removeargs{}, Result: statusres{}},
		11: {Name: "RENAME", Args: renameargs{}, Result: statusres{}},
		12: {Name: "LINK", Args: linkargs{}, Result: statusres{}},
		13: {Name: "SYMLINK", Args: symlinkargs{}, Result: statusres{}},
		14: {Name: "MKDIR", Args: createargs{}, Result: createres{}},
		15: {Name: "RMDIR", Args: removeargs{}, Result: statusres{}},
		16: {Name: "READDIR", Args: readdirargs{}, Result: readdirres{}},
		17: {Name: "STATFS", Args: fileargs{}, Result: statfsres{}},
		18: {Name: "READDIRLOOK", Args: readdirlookargs{}, Result: readdirlookres{}},
		19: {Name: "GETLEASE", Args: getleaseargs{}, Result: getleaseres{}},
		20: {Name: "VACATED", Args: fileargs{}},
		21: {Name: "EVICTED", Args: fh{}},
		22: {Name: "ACCESS", Args: accessargs{}, Result: statusres{}},
	}})
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, tidy, nqnfs.Program) }
