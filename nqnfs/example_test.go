package nqnfs_test

import (
	"fmt"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/xdr"
)

func Example() {
	// The body of a reply to a REMOVE that asked for a lease on the directory.
	reply := []byte{0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 30, 0, 0, 0, 0, 0, 0, 0, 7}

	var result nqnfs.StatusResult
	if err := xdr.Unmarshal(reply, &result); err != nil {
		panic(err)
	}
	fmt.Printf("%+v\n", result.Lease)
	// Output: {Type:READ Cachable:true Duration:30 Revision:7}
}

func ExampleStatus() {
	for _, status := range []nqnfs.Status{nqnfs.ErrExpired, nqnfs.ErrTryLater, nqnfs.ErrAuth} {
		fmt.Println(uint32(status), status.String())
	}
	// Output:
	// 500 EXPIRED
	// 501 TRYLATER
	// 502 AUTHERR
}

func ExampleUnchanged() {
	grow := nqnfs.Unchanged()
	grow.Size = 5 << 32

	wire, _ := xdr.Append(nil, &grow)
	fmt.Printf("%x\n", wire[8:24])
	// Output: ffffffff0000000500000000ffffffff
}
