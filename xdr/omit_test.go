package xdr_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/spritely-nfs/spritely/xdr"
)

func TestOmitLeavesOutOnlyTheFirstDataThatBeginsThere(t *testing.T) {
	bulk := []byte("0123456789")
	for name, c := range map[string]struct {
		omit    []byte
		fields  [][]byte
		omitted int
	}{
		"whole":     {bulk, [][]byte{[]byte("x"), bulk, []byte("y")}, 10},
		"short":     {bulk, [][]byte{bulk[:3]}, 3},
		"twice":     {bulk, [][]byte{bulk[:5], bulk}, 5},
		"empty":     {bulk, [][]byte{bulk[:0]}, 0},
		"elsewhere": {bulk, [][]byte{bulk[1:], slices.Clone(bulk)}, 0},
		"nothing":   {nil, [][]byte{bulk}, 0},
	} {
		plain, e := xdr.NewEncoder(nil), xdr.NewEncoder(nil)
		e.Omit(c.omit)
		for _, field := range c.fields {
			plain.Opaque(field, 10)
			e.Opaque(field, 10)
		}
		at, data := e.Omitted()
		if got := slices.Concat(e.Bytes()[:at], data, e.Bytes()[at:]); len(data) != c.omitted || !bytes.Equal(got, plain.Bytes()) {
			t.Errorf("%s: omitted %d bytes and got %x, want %d and %x", name, len(data), got, c.omitted, plain.Bytes())
		}
		e.Reset(nil)
		e.FixedOpaque(bulk)
		if _, data := e.Omitted(); data != nil {
			t.Errorf("%s: Omit outlived Reset", name)
		}
	}
}
