package nfsv3_test

import (
	"errors"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestTable(t *testing.T) {
	mutating := strings.Fields("SETATTR WRITE CREATE MKDIR SYMLINK MKNOD REMOVE RMDIR RENAME LINK")
	for p := range nfsv3.Program.Procedures() {
		if p.Mutates != slices.Contains(mutating, p.Name) {
			t.Errorf("%v: Mutates %v", p, p.Mutates)
		}
		if p.Number == 0 {
			continue
		}
		result := p.NewResult()
		err := xdr.Unmarshal(append([]byte{0, 0, 0, 70}, make([]byte, 16)...), result)
		if verdict := result.(interface{ Err() error }).Err(); err != nil || !errors.Is(verdict, nfsv3.ErrStale) {
			t.Errorf("%v: status 70 gives %v, %v", p, verdict, err)
		}
	}
}

func TestStatus(t *testing.T) {
	for number, name := range map[nfsv3.Status]string{
		0: "OK", 18: "XDEV", 10001: "BADHANDLE", 10002: "NOT_SYNC", 10003: "BAD_COOKIE", 10004: "NOTSUPP",
		10005: "TOOSMALL", 10006: "SERVERFAULT", 10007: "BADTYPE", 10008: "JUKEBOX", 1234: "1234",
	} {
		if number.String() != name {
			t.Errorf("status %d is named %s, want %s", number, number.String(), name)
		}
	}
	if !errors.Is(nfsv3.ErrNotSupp, errors.ErrUnsupported) || !errors.Is(nfsv3.ErrAccess, fs.ErrPermission) || errors.Is(nfsv3.ErrJukebox, fs.ErrExist) {
		t.Error("statuses do not match the standard errors")
	}
}

func TestBadValuesAreRefused(t *testing.T) {
	for _, c := range []struct {
		value xdr.Value
		wire  []byte
		want  error
	}{
		{new(nfsv3.Handle(strings.Repeat("h", 65))), append([]byte{3: 65}, make([]byte, 68)...), xdr.ErrTooLong},
		{&nfsv3.NewTime{How: 3}, []byte{3: 3}, xdr.ErrBadValue},
		{&nfsv3.CreateArgs{How: 3}, []byte{11: 3}, xdr.ErrBadValue},
	} {
		if _, err := xdr.Append(nil, c.value); !errors.Is(err, c.want) {
			t.Errorf("encoding %T: %v", c.value, err)
		}
		if err := xdr.Unmarshal(c.wire, c.value); !errors.Is(err, c.want) {
			t.Errorf("decoding %T: %v", c.value, err)
		}
	}
}

func TestListingSize(t *testing.T) {
	attr := nfsv3.OptionalAttr{Present: true}
	plain, plus := nfsv3.ReadDirResult{DirAttr: attr}, nfsv3.ReadDirPlusResult{DirAttr: attr}
	want := map[xdr.Value]int{&plain: nfsv3.ReadDirOverhead, &plus: nfsv3.ReadDirOverhead}
	for length := range 10 {
		for result, size := range want {
			if wire, err := xdr.Append(nil, result); err != nil || len(wire) != size {
				t.Fatalf("%T of %d takes %d bytes, want %d; error %v", result, length, len(wire), size, err)
			}
		}
		name := strings.Repeat("n", length)
		plain.Entries = append(plain.Entries, nfsv3.Entry{Name: name})
		plus.Entries = append(plus.Entries, nfsv3.EntryPlus{Name: name, Attr: attr, File: nfsv3.OptionalHandle{Present: true, Handle: nfsv3.Handle(name)}})
		want[&plain] += nfsv3.EntrySize(name)
		want[&plus] += nfsv3.EntryPlusSize(name, length)
	}
}
