package nqnfs_test

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// The vectors were worked out by hand from the layouts of 4.4BSD-Lite. They are
// words in hexadecimal, without leading zeros.
const (
	fhWords    = " f1000000 0 0 0 0 0 0 f2 "
	dirWords   = " d1000000 0 0 0 0 0 0 d2 "
	whereWords = dirWords + " 5 68656c6c 6f000000 "
	toWords    = fhWords + " 1 78000000 "
	fattrWords = " 1 81a4 2 3 4  5 6  2000 701  8 9  a b  c d  e f  10 11  12 13  14 15 "
	sattrWords = " 1a4 3 4  5 6  7 8  9 a  b 701 "
	readWords  = " 1 1e "
	grantWords = " 0  1 1 1e 14 15 " // status, then a read lease
)

func words(text string) (wire []byte) {
	for word := range strings.FieldsSeq(text) {
		decoded, err := hex.DecodeString(strings.Repeat("0", 8-len(word)) + word)
		if err != nil {
			panic(err)
		}
		wire = append(wire, decoded...)
	}
	return wire
}

func wantVector(t *testing.T, value, blank xdr.Value, text string) {
	t.Helper()
	want := words(text)
	if got, err := xdr.Append(nil, value); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%T encodes as\n%x, want\n%x; error %v", value, got, want, err)
	}
	if err := xdr.Unmarshal(want, blank); err != nil || !reflect.DeepEqual(blank, value) {
		t.Errorf("decoded %+v, want %+v; error %v", blank, value, err)
	}
}

func TestVectors(t *testing.T) {
	const rev = 0x14_00000015
	file, dir := nqnfs.Handle{0xf1, 31: 0xf2}, nqnfs.Handle{0xd1, 31: 0xd2}
	name, to := nfsv2.DirOpArgs{Dir: dir, Name: "hello"}, nfsv2.DirOpArgs{Dir: file, Name: "x"}
	at := func(s, ns uint32) nqnfs.Time { return nqnfs.Time{Seconds: s, Nanoseconds: ns} }
	attr := nqnfs.Attr{
		Type: nfsv2.TypeRegular, Mode: 0o100644, NLink: 2, UID: 3, GID: 4, Size: 5<<32 | 6, BlockSize: 8192, RDev: 7*256 + 1,
		Bytes: 8<<32 | 9, FSID: 10, FileID: 11, ATime: at(12, 13), MTime: at(14, 15), CTime: at(16, 17),
		Flags: 18, Generation: 19, Revision: rev,
	}
	set := nqnfs.NewAttr{Mode: 0o644, UID: 3, GID: 4, Size: 5<<32 | 6, ATime: at(7, 8), MTime: at(9, 10), Flags: 11, RDev: 7*256 + 1}
	read, write := nqnfs.LeaseRequest{Type: nqnfs.LeaseRead, Duration: 30}, nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite, Duration: 60}
	held := nqnfs.Lease{Type: nqnfs.LeaseRead, Cachable: true, Duration: 30, Revision: rev}
	shared := nqnfs.Lease{Type: nqnfs.LeaseWrite, Duration: 60, Revision: rev}
	done, made := &nqnfs.StatusResult{}, &nqnfs.CreateResult{File: file, Attr: attr}

	vectors := map[uint32]struct {
		args   xdr.Value
		call   string
		result xdr.Value
		reply  string
	}{
		0: {&xdr.Void{}, "", &xdr.Void{}, ""},
		1: {&nqnfs.FileArgs{Lease: read, File: file}, readWords + fhWords, &nqnfs.AttrResult{Lease: held, Attr: attr}, grantWords + fattrWords},
		2: {
			&nqnfs.SetAttrArgs{Lease: write, File: file, Attr: set}, "2 3c" + fhWords + sattrWords,
			&nqnfs.WriteResult{Lease: shared, Attr: attr, Revision: rev}, "0  2 0 3c 14 15" + fattrWords + "14 15",
		},
		4: {
			&nqnfs.LookupArgs{Duration: 30, Where: name}, "0 1e" + whereWords,
			&nqnfs.LookupResult{FileLease: held, File: file, Attr: attr}, "0  0  1 1 1e 14 15" + fhWords + fattrWords,
		},
		5: {&nqnfs.FileArgs{File: file}, "0" + fhWords, &nqnfs.ReadLinkResult{Target: "a/b"}, "0 0  3 612f6200"},
		6: {
			&nqnfs.ReadArgs{Lease: read, File: file, Offset: 1<<32 | 2, Count: 8192}, readWords + fhWords + "1 2 2000",
			&nqnfs.ReadResult{Lease: held, Attr: attr, Data: []byte("hi")}, grantWords + fattrWords + "2 68690000",
		},
		8: {
			&nqnfs.WriteArgs{File: file, Offset: 3<<32 | 2, Append: true, Data: []byte("hi")}, "0" + fhWords + "3 2  1  2 68690000",
			&nqnfs.WriteResult{Attr: attr, Revision: rev}, "0 0" + fattrWords + "14 15",
		},
		9:  {&nqnfs.CreateArgs{Where: name, Attr: set}, "0" + whereWords + sattrWords, made, "0 0" + fhWords + fattrWords},
		10: {&nqnfs.RemoveArgs{Where: name}, "0" + whereWords, done, "0 0"},
		11: {&nqnfs.RenameArgs{From: name, To: to}, "0" + whereWords + toWords, done, "0 0"},
		12: {&nqnfs.LinkArgs{From: file, To: name}, "0" + fhWords + whereWords, done, "0 0"},
		13: {&nqnfs.SymlinkArgs{Where: name, Target: "a/b", Attr: set}, "0" + whereWords + "3 612f6200" + sattrWords, done, "0 0"},
		14: {&nqnfs.CreateArgs{Where: name, Attr: set}, "0" + whereWords + sattrWords, made, "0 0" + fhWords + fattrWords},
		15: {&nqnfs.RemoveArgs{Where: name}, "0" + whereWords, &nqnfs.StatusResult{Status: nqnfs.ErrTryLater}, "1f5"},
		16: {
			&nqnfs.ReadDirArgs{Lease: read, Dir: dir, Cookie: 7, Count: 1024}, readWords + dirWords + "7 400",
			&nqnfs.ReadDirResult{Lease: held, Entries: []nfsv2.Entry{{FileID: 11, Name: "x", Cookie: 8}}, EOF: true},
			grantWords + "1 b 1 78000000 8  0 1",
		},
		17: {
			&nqnfs.FileArgs{File: file}, "0" + fhWords,
			&nqnfs.StatFSResult{TransferSize: 8192, BlockSize: 512, Blocks: 9, Free: 8, Available: 7, Files: 6, FreeFiles: 5},
			"0 0  2000 200 9 8 7 6 5",
		},
		18: {
			&nqnfs.ReadDirLookArgs{Dir: dir, Cookie: 7, Count: 1024, Duration: 30}, "0" + dirWords + "7 400 1e",
			&nqnfs.ReadDirLookResult{Entries: []nqnfs.LookEntry{
				{Cachable: true, Duration: 30, Revision: rev, File: file, Attr: attr, FileID: 11, Name: "x", Cookie: 8},
			}},
			"0 0  1  1 1e 14 15" + fhWords + fattrWords + "b 1 78000000 8  0 0",
		},
		19: {
			&nqnfs.GetLeaseArgs{File: file, Type: nqnfs.LeaseWrite, Duration: 30}, "0" + fhWords + "2 1e",
			&nqnfs.GetLeaseResult{Cachable: true, Duration: 30, Revision: rev, Attr: attr}, "0 0  1 1e 14 15" + fattrWords,
		},
		20: {&nqnfs.FileArgs{File: file}, "0" + fhWords, &xdr.Void{}, ""},
		21: {&file, fhWords, &xdr.Void{}, ""},
		22: {&nqnfs.AccessArgs{File: file, Read: true, Write: true}, "0" + fhWords + "1 1 0", done, "0 0"},
	}
	for p := range nqnfs.Program.Procedures() {
		t.Run(p.Name, func(t *testing.T) {
			v := vectors[p.Number]
			wantVector(t, v.args, p.NewArgs(), v.call)
			wantVector(t, v.result, p.NewResult(), v.reply)
		})
	}
}

func TestWordsThatBSDReadsLoosely(t *testing.T) {
	var result nqnfs.StatusResult
	want := nqnfs.Lease{Type: 7, Cachable: true, Duration: 30, Revision: 9}
	if err := xdr.Unmarshal(words("0  7 deadbeef 1e 0 9"), &result); err != nil || result.Lease != want {
		t.Errorf("an unknown type and a garbage flag: got %+v, %v", result.Lease, err)
	}
	var write nqnfs.WriteArgs
	if err := xdr.Unmarshal(words("7 1e"+fhWords+"0 0  2  0"), &write); err != nil || !write.Append || write.Lease.Duration != 30 {
		t.Errorf("any word but 0 appends: got %+v, %v", write, err)
	}
	var access nqnfs.AccessArgs
	if err := xdr.Unmarshal(words("0"+fhWords+"2 0 1"), &access); err != nil || access.Read || !access.Execute {
		t.Errorf("only 1 asks for a right: got %+v, %v", access, err)
	}
}

func TestListingSize(t *testing.T) {
	result := nqnfs.ReadDirLookResult{Lease: nqnfs.Lease{Type: nqnfs.LeaseRead}}
	want := nqnfs.ReadDirOverhead
	for length := range 10 {
		if wire, err := xdr.Append(nil, &result); err != nil || len(wire) != want {
			t.Fatalf("%d entries take %d bytes, want %d; error %v", length, len(wire), want, err)
		}
		name := strings.Repeat("n", length)
		result.Entries = append(result.Entries, nqnfs.LookEntry{Name: name})
		want += nqnfs.LookEntrySize(name)
	}
}

func TestTable(t *testing.T) {
	mutating := strings.Fields("SETATTR WRITE CREATE REMOVE RENAME LINK SYMLINK MKDIR RMDIR")
	timers := map[string]sunrpc.TimerClass{
		"GETATTR": sunrpc.TimerStatus, "LOOKUP": sunrpc.TimerLookup, "WRITE": sunrpc.TimerWrite,
		"READ": sunrpc.TimerRead, "READLINK": sunrpc.TimerRead, "READDIR": sunrpc.TimerRead, "READDIRLOOK": sunrpc.TimerRead,
	}
	for p := range nqnfs.Program.Procedures() {
		if p.Mutates != slices.Contains(mutating, p.Name) || p.Timer != timers[p.Name] || p.OneWay != (p.Name == "VACATED" || p.Name == "EVICTED") {
			t.Errorf("%v: Mutates %v, Timer %v, OneWay %v", p, p.Mutates, p.Timer, p.OneWay)
		}
	}
}
