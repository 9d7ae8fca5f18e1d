package handle

import (
	"bytes"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/spritely-nfs/spritely/vfs"
)

var id = vfs.ID{Inode: 0x0102030405060708, Generation: 0x090a0b0c}

// Clients hold handles across upgrades, so these bytes must never change.
// They were worked out from the package comment, with OpenSSL.
func TestFormatIsPinned(t *testing.T) {
	const want = "011e8cb70102030405060708090a0b0c42f9bf8c15c3b3e65bf6317900000000"
	padded := NewSigner(make([]byte, 32), "/export").Sign(id).Padded()
	if got := hex.EncodeToString(padded[:]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzOnlyGenuineFormsAreAccepted(f *testing.F) {
	signer := NewSigner([]byte("secret"), "/export")
	h := signer.Sign(id)
	padded := h.Padded()
	genuine := [][]byte{h[:], padded[:], append([]byte{0, 0, 0, Size}, h[:]...)}
	for _, wire := range genuine {
		f.Add(wire)
		f.Add(wire[1:])
		f.Add(append(slices.Clone(wire), 0))
	}
	for _, other := range []Handle{NewSigner([]byte("other"), "/export").Sign(id), NewSigner([]byte("secret"), "/other").Sign(id)} {
		f.Add(other[:])
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		parsed, ok := Parse(wire)
		want := slices.ContainsFunc(genuine, func(form []byte) bool { return bytes.Equal(form, wire) })
		if accepted := ok && signer.Verify(parsed); accepted != want || accepted && parsed.ID() != id {
			t.Errorf("%x: accepted is %v, with ID %v", wire, accepted, parsed.ID())
		}
	})
}
