package nfsv2_test

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/xdr"
)

func Example() {
	reply := []byte{0, 0, 0, 2} // the body of a reply to LOOKUP

	var result nfsv2.DirOpResult
	if err := xdr.Unmarshal(reply, &result); err != nil {
		panic(err)
	}
	fmt.Println(result.Status.String())
	fmt.Println(result.Err())
	fmt.Println(errors.Is(result.Err(), fs.ErrNotExist))
	// Output:
	// NOENT
	// no such file or directory
	// true
}

func ExampleUnchanged() {
	truncate := nfsv2.Unchanged()
	truncate.Size = 0

	wire, _ := xdr.Append(nil, &truncate)
	fmt.Printf("%x\n", wire)
	// Output: ffffffffffffffffffffffff00000000ffffffffffffffffffffffffffffffff
}

func ExampleHandle_String() {
	fmt.Println(nfsv2.Handle{0xca, 0xfe, 31: 1})
	// Output: cafe000000000000000000000000000000000000000000000000000000000001
}
