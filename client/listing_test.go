package client_test

import (
	"fmt"
	"io/fs"
	"testing"

	"github.com/spritely-nfs/spritely/client"
)

func TestOneListingAnswersForManyAbsentNames(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		check(b.WriteFile("delayed", []byte("not yet sent"), 0o644))
		calls := r.count(func() {
			for i := range 50 {
				r.wantError(errorOf(a.Stat(fmt.Sprint("absent", i))), fs.ErrNotExist)
			}
		})
		if calls["LOOKUP"] != 3 || calls["READDIR"] != 1 || calls.writes() > 0 {
			r.Errorf("got %v, want 3 LOOKUPs, 1 READDIR and no write-back", calls)
		}
		check(b.WriteFile("absent49", []byte("here"), 0o644))
		r.wantRead(a, "absent49", []byte("here"))
		r.wantRead(a, "delayed", []byte("not yet sent"))
	})
}
