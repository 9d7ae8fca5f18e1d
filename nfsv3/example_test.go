package nfsv3_test

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/xdr"
)

func Example() {
	reply := []byte{0, 0, 0, 2, 0, 0, 0, 0} // the body of a reply to LOOKUP

	var result nfsv3.LookupResult
	if err := xdr.Unmarshal(reply, &result); err != nil {
		panic(err)
	}
	fmt.Println(result.Status.String(), errors.Is(result.Err(), fs.ErrNotExist))
	fmt.Println("attributes of the directory:", result.DirAttr.Present)
	// Output:
	// NOENT true
	// attributes of the directory: false
}

func ExampleNewAttr() {
	chmod := nfsv3.NewAttr{SetMode: true, Mode: 0o644}

	wire, _ := xdr.Append(nil, &chmod)
	fmt.Printf("%x\n", wire)
	// Output: 00000001000001a40000000000000000000000000000000000000000
}
