package describe

import (
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
)

func TestValue(t *testing.T) {
	for want, value := range map[string]any{
		``:                                       nil,
		`{Offset:7 Data:[3]}`:                    &nfsv2.WriteArgs{Offset: 7, Data: []byte("abc")},
		`{To:{Name:"a\n\xff"}}`:                  &nfsv2.LinkArgs{To: nfsv2.DirOpArgs{Name: "a\n\xff"}},
		`{Status:NOENT}`:                         nfsv2.StatusResult{Status: nfsv2.ErrNoEnt},
		`01ff`:                                   [2]byte{1, 255},
		`"` + strings.Repeat("n", maxText) + `"`: strings.Repeat("n", 2*maxText),
	} {
		if got := Value(value); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
