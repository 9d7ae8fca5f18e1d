package nfsv2_test

import (
	"bytes"
	"testing"

	rasky "github.com/rasky/go-xdr/xdr2"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

// The types of RFC 1094, sections 2.2 and 2.3.
type (
	fhandle = [32]byte
	timeval struct{ Seconds, Microseconds uint32 }
	fattr   struct {
		Type                                                               int32
		Mode, NLink, UID, GID, Size, BlockSize, RDev, Blocks, FSID, FileID uint32
		ATime, MTime, CTime                                                timeval
	}
	sattr struct {
		Mode, UID, GID, Size uint32
		ATime, MTime         timeval
	}
	stat     struct{ Status int32 }
	attrstat struct {
		Status int32 `xdr:"union"`
		Attr   fattr `xdr:"unioncase=0"`
	}
	diropargs struct {
		Dir  fhandle
		Name string
	}
	diropres struct {
		Status int32 `xdr:"union"`
		OK     struct {
			File fhandle
			Attr fattr
		} `xdr:"unioncase=0"`
	}
	sattrargs struct {
		File fhandle
		Attr sattr
	}
	readlinkres struct {
		Status int32  `xdr:"union"`
		Target string `xdr:"unioncase=0"`
	}
	readargs struct {
		File                      fhandle
		Offset, Count, TotalCount uint32
	}
	readres struct {
		Status int32 `xdr:"union"`
		OK     struct {
			Attr fattr
			Data []byte
		} `xdr:"unioncase=0"`
	}
	writeargs struct {
		File                            fhandle
		BeginOffset, Offset, TotalCount uint32
		Data                            []byte
	}
	createargs struct {
		Where diropargs
		Attr  sattr
	}
	renameargs struct{ From, To diropargs }
	linkargs   struct {
		From fhandle
		To   diropargs
	}
	symlinkargs struct {
		Where  diropargs
		Target string
		Attr   sattr
	}
	readdirargs struct {
		Dir    fhandle
		Cookie [4]byte
		Count  uint32
	}
	entry struct {
		FileID uint32
		Name   string
		Cookie [4]byte
		Next   *entry `xdr:"optional"`
	}
	readdirres struct {
		Status int32 `xdr:"union"`
		OK     struct {
			Entries *entry `xdr:"optional"`
			EOF     bool
		} `xdr:"unioncase=0"`
	}
	statfsres struct {
		Status int32                                                             `xdr:"union"`
		Info   struct{ TransferSize, BlockSize, Blocks, Free, Available uint32 } `xdr:"unioncase=0"`
	}
)

func TestWire(t *testing.T) {
	wiretest.Check(t, nfsv2.Program, wiretest.Options{Mirrors: map[uint32]wiretest.Mirror{
		0:  {Name: "NULL"},
		1:  {Name: "GETATTR", Args: fhandle{}, Result: attrstat{}},
		2:  {Name: "SETATTR", Args: sattrargs{}, Result: attrstat{}},
		3:  {Name: "ROOT"},
		4:  {Name: "LOOKUP", Args: diropargs{}, Result: diropres{}},
		5:  {Name: "READLINK", Args: fhandle{}, Result: readlinkres{}},
		6:  {Name: "READ", Args: readargs{}, Result: readres{}},
		7:  {Name: "WRITECACHE"},
		8:  {Name: "WRITE", Args: writeargs{}, Result: attrstat{}},
		9:  {Name: "CREATE", Args: createargs{}, Result: diropres{}},
		10: {Name: "REMOVE", Args: diropargs{}, Result: stat{}},
		11: {Name: "RENAME", Args: renameargs{}, Result: stat{}},
		12: {Name: "LINK", Args: linkargs{}, Result: stat{}},
		13: {Name: "SYMLINK", Args: symlinkargs{}, Result: stat{}},
		14: {Name: "MKDIR", Args: createargs{}, Result: diropres{}},
		15: {Name: "RMDIR", Args: diropargs{}, Result: stat{}},
		16: {Name: "READDIR", Args: readdirargs{}, Result: readdirres{}},
		17: {Name: "STATFS", Args: fhandle{}, Result: statfsres{}},
	}})
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, nil, nfsv2.Program) }

// BenchmarkAttr encodes and then decodes one set of attributes.
func BenchmarkAttr(b *testing.B) {
	b.Run("spritely", func(b *testing.B) {
		b.ReportAllocs()
		attr := nfsv2.Attr{Type: nfsv2.TypeRegular, Mode: 0o100644, Size: 4096}
		var e xdr.Encoder
		var d xdr.Decoder
		for b.Loop() {
			e.Reset(e.Bytes()[:0])
			attr.EncodeXDR(&e)
			d.Reset(e.Bytes())
			if attr.DecodeXDR(&d); d.Err() != nil {
				b.Fatal(d.Err())
			}
		}
	})
	b.Run("rasky", func(b *testing.B) {
		b.ReportAllocs()
		attr := fattr{Type: 1, Mode: 0o100644, Size: 4096}
		var wire bytes.Buffer
		e, d := rasky.NewEncoder(&wire), rasky.NewDecoder(&wire)
		for b.Loop() {
			if _, err := e.Encode(&attr); err != nil {
				b.Fatal(err)
			}
			if _, err := d.Decode(&attr); err != nil {
				b.Fatal(err)
			}
		}
	})
}
