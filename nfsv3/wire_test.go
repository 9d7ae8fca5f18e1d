package nfsv3_test

import (
	"reflect"
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/nfsv3"
)

// The types of RFC 1813, sections 2.5, 2.6 and 3.3. What both arms of a result
// hold has no tag.
type (
	fh3       = []byte
	verf3     = [8]byte
	nfstime3  struct{ Seconds, Nanoseconds uint32 }
	specdata3 struct{ Major, Minor uint32 }
	fattr3    struct {
		Type                  int32
		Mode, NLink, UID, GID uint32
		Size, Used            uint64
		RDev                  specdata3
		FSID, FileID          uint64
		ATime, MTime, CTime   nfstime3
	}
	postOpAttr struct {
		Present bool   `xdr:"union"`
		Attr    fattr3 `xdr:"unioncase=1"`
	}
	preOpAttr struct {
		Present    bool `xdr:"union"`
		Attributes struct {
			Size         uint64
			MTime, CTime nfstime3
		} `xdr:"unioncase=1"`
	}
	wccData struct {
		Before preOpAttr
		After  postOpAttr
	}
	postOpFh3 struct {
		Present bool `xdr:"union"`
		Handle  fh3  `xdr:"unioncase=1"`
	}
	setTime struct {
		How  int32    `xdr:"union"`
		Time nfstime3 `xdr:"unioncase=2"`
	}
	sattr3 struct {
		M struct {
			SetMode bool   `xdr:"union"`
			Mode    uint32 `xdr:"unioncase=1"`
		}
		U struct {
			SetUID bool   `xdr:"union"`
			UID    uint32 `xdr:"unioncase=1"`
		}
		G struct {
			SetGID bool   `xdr:"union"`
			GID    uint32 `xdr:"unioncase=1"`
		}
		S struct {
			SetSize bool   `xdr:"union"`
			Size    uint64 `xdr:"unioncase=1"`
		}
		ATime, MTime setTime
	}
	diropargs3 struct {
		Dir  fh3
		Name string
	}
	getattr3res struct {
		Status int32  `xdr:"union"`
		Attr   fattr3 `xdr:"unioncase=0"`
	}
	setattr3args struct {
		File  fh3
		Attr  sattr3
		Guard struct {
			Present bool     `xdr:"union"`
			CTime   nfstime3 `xdr:"unioncase=1"`
		}
	}
	wccres struct {
		Status int32
		WCC    wccData
	}
	lookup3res struct {
		Status  int32      `xdr:"union"`
		File    fh3        `xdr:"unioncase=0"`
		Attr    postOpAttr `xdr:"unioncase=0"`
		DirAttr postOpAttr
	}
	access3args struct {
		File   fh3
		Rights uint32
	}
	access3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		Rights uint32 `xdr:"unioncase=0"`
	}
	readlink3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		Target string `xdr:"unioncase=0"`
	}
	rangeargs struct {
		File   fh3
		Offset uint64
		Count  uint32
	}
	read3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		Count  uint32 `xdr:"unioncase=0"`
		EOF    bool   `xdr:"unioncase=0"`
		Data   []byte `xdr:"unioncase=0"`
	}
	write3args struct {
		Range  rangeargs
		Stable int32
		Data   []byte
	}
	write3res struct {
		Status    int32 `xdr:"union"`
		WCC       wccData
		Count     uint32 `xdr:"unioncase=0"`
		Committed int32  `xdr:"unioncase=0"`
		Verifier  verf3  `xdr:"unioncase=0"`
	}
	justAttr    struct{ Attr sattr3 }
	create3args struct {
		Where     diropargs3
		How       int32    `xdr:"union"`
		Unchecked justAttr `xdr:"unioncase=0"`
		Guarded   justAttr `xdr:"unioncase=1"`
		Verifier  verf3    `xdr:"unioncase=2"`
	}
	create3res struct {
		Status int32      `xdr:"union"`
		File   postOpFh3  `xdr:"unioncase=0"`
		Attr   postOpAttr `xdr:"unioncase=0"`
		DirWCC wccData
	}
	mkdir3args struct {
		Where diropargs3
		Attr  sattr3
	}
	symlink3args struct {
		Where  diropargs3
		Attr   sattr3
		Target string
	}
	devicedata3 struct {
		Attr   sattr3
		Device specdata3
	}
	mknod3args struct {
		Where diropargs3
		Type  int32       `xdr:"union"`
		Blk   devicedata3 `xdr:"unioncase=3"`
		Chr   devicedata3 `xdr:"unioncase=4"`
		Sock  justAttr    `xdr:"unioncase=6"`
		Fifo  justAttr    `xdr:"unioncase=7"`
	}
	rename3args struct{ From, To diropargs3 }
	rename3res  struct {
		Status         int32
		FromWCC, ToWCC wccData
	}
	link3args struct {
		From fh3
		To   diropargs3
	}
	link3res struct {
		Status int32
		Attr   postOpAttr
		DirWCC wccData
	}
	readdir3args struct {
		Dir      fh3
		Cookie   uint64
		Verifier verf3
		Count    uint32
	}
	entry3 struct {
		FileID uint64
		Name   string
		Cookie uint64
		Next   *entry3 `xdr:"optional"`
	}
	readdir3res struct {
		Status  int32 `xdr:"union"`
		DirAttr postOpAttr
		OK      struct {
			Verifier verf3
			Entries  *entry3 `xdr:"optional"`
			EOF      bool
		} `xdr:"unioncase=0"`
	}
	readdirplus3args struct {
		Dir                fh3
		Cookie             uint64
		Verifier           verf3
		DirCount, MaxCount uint32
	}
	entryplus3 struct {
		FileID uint64
		Name   string
		Cookie uint64
		Attr   postOpAttr
		File   postOpFh3
		Next   *entryplus3 `xdr:"optional"`
	}
	readdirplus3res struct {
		Status  int32 `xdr:"union"`
		DirAttr postOpAttr
		OK      struct {
			Verifier verf3
			Entries  *entryplus3 `xdr:"optional"`
			EOF      bool
		} `xdr:"unioncase=0"`
	}
	fsstat3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		OK     struct {
			TotalBytes, FreeBytes, AvailableBytes, TotalFiles, FreeFiles, AvailableFiles uint64
			InvariantSeconds                                                             uint32
		} `xdr:"unioncase=0"`
	}
	fsinfo3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		OK     struct {
			ReadMax, ReadPreferred, ReadMultiple, WriteMax, WritePreferred, WriteMultiple, DirPreferred uint32
			MaxFileSize                                                                                 uint64
			TimeDelta                                                                                   nfstime3
			Properties                                                                                  uint32
		} `xdr:"unioncase=0"`
	}
	pathconf3res struct {
		Status int32 `xdr:"union"`
		Attr   postOpAttr
		OK     struct {
			LinkMax, NameMax                                          uint32
			NoTrunc, ChownRestricted, CaseInsensitive, CasePreserving bool
		} `xdr:"unioncase=0"`
	}
	commit3res struct {
		Status   int32 `xdr:"union"`
		WCC      wccData
		Verifier verf3 `xdr:"unioncase=0"`
	}
)

// tidy clears the arms that a random value's discriminants do not choose.
func tidy(pointer any) {
	switch v := pointer.(type) {
	case *nfsv3.NewTime:
		if v.How %= 3; v.How != nfsv3.ClientTime {
			v.Time = nfsv3.Time{}
		}
	case *nfsv3.NewAttr:
		keepIf(v.SetMode, &v.Mode)
		keepIf(v.SetUID, &v.UID)
		keepIf(v.SetGID, &v.GID)
		keepIf(v.SetSize, &v.Size)
	case *nfsv3.CreateArgs:
		v.How %= 3
		keepIf(v.How != nfsv3.Exclusive, &v.Attr)
		keepIf(v.How == nfsv3.Exclusive, &v.Verifier)
	case *nfsv3.MknodArgs:
		v.Type %= 9
		device := v.Type == nfsv3.TypeBlock || v.Type == nfsv3.TypeChar
		keepIf(device, &v.Device)
		keepIf(device || v.Type == nfsv3.TypeSocket || v.Type == nfsv3.TypeFIFO, &v.Attr)
	case *nfsv3.LookupResult:
		keepIf(v.Status == nfsv3.OK, &v.Attr)
	case *nfsv3.CreateResult:
		keepIf(v.Status == nfsv3.OK, &v.Attr)
	}
	v := reflect.ValueOf(pointer).Elem()
	if v.NumField() == 0 {
		return
	}
	switch first := v.Type().Field(0).Name; {
	case first == "Present" && v.Field(0).IsZero():
		v.SetZero()
	case first == "Status" && !v.Field(0).IsZero():
		for i := 1; i < v.NumField(); i++ {
			if t := v.Field(i).Type(); t != reflect.TypeFor[nfsv3.OptionalAttr]() && t != reflect.TypeFor[nfsv3.WCC]() {
				v.Field(i).SetZero()
			}
		}
	}
}

func keepIf[T any](keep bool, field *T) {
	if !keep {
		*field = *new(T)
	}
}

func TestWire(t *testing.T) {
	wiretest.Check(t, nfsv3.Program, wiretest.Options{Tidy: tidy, Mirrors: map[uint32]wiretest.Mirror{
		0:  {Name: "NULL"},
		1:  {Name: "GETATTR", Args: fh3{}, Result: getattr3res{}},
		2:  {Name: "SETATTR", Args: setattr3args{}, Result: wccres{}},
		3:  {Name: "LOOKUP", Args: diropargs3{}, Result: lookup3res{}},
		4:  {Name: "ACCESS", Args: access3args{}, Result: access3res{}},
		5:  {Name: "READLINK", Args: fh3{}, Result: readlink3res{}},
		6:  {Name: "READ", Args: rangeargs{}, Result: read3res{}},
		7:  {Name: "WRITE", Args: write3args{}, Result: write3res{}},
		8:  {Name: "CREATE", Args: create3args{}, Result: create3res{}},
		9:  {Name: "MKDIR", Args: mkdir3args{}, Result: create3res{}},
		10: {Name: "SYMLINK", Args: symlink3args{}, Result: create3res{}},
		11: {Name: "MKNOD", Args: mknod3args{}, Result: create3res{}},
		12: {Name: "REMOVE", Args: diropargs3{}, Result: wccres{}},
		13: {Name: "RMDIR", Args: diropargs3{}, Result: wccres{}},
		14: {Name: "RENAME", Args: rename3args{}, Result: rename3res{}},
		15: {Name: "LINK", Args: link3args{}, Result: link3res{}},
		16: {Name: "READDIR", Args: readdir3args{}, Result: readdir3res{}},
		17: {Name: "READDIRPLUS", Args: readdirplus3args{}, Result: readdirplus3res{}},
		18: {Name: "FSSTAT", Args: fh3{}, Result: fsstat3res{}},
		19: {Name: "FSINFO", Args: fh3{}, Result: fsinfo3res{}},
		20: {Name: "PATHCONF", Args: fh3{}, Result: pathconf3res{}},
		21: {Name: "COMMIT", Args: rangeargs{}, Result: commit3res{}},
	}})
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, tidy, nfsv3.Program) }
