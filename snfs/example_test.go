package snfs_test

import (
	"fmt"

	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// A client serves callbacks from the Mux in its [sunrpc.ClientOptions].
func Example() {
	mux := new(sunrpc.Mux)
	snfs.Callback.Handle(mux, func(_ *sunrpc.Request, _ *snfs.CallbackArgs, result *snfs.CallbackResult) error {
		// Write back and drop the cache as asked, and only then answer.
		result.StillOpen = snfs.Reading
		return nil
	})
	fmt.Println(mux.Programs()[0].Number, snfs.Callback)
	// Output: 100003 snfs.2 CALLBACK
}

func ExampleMode() {
	fmt.Println(snfs.Reading, snfs.Reading|snfs.Writing, snfs.Mode(9))
	// Output: READ READ|WRITE 9
}
