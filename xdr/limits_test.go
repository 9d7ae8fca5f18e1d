package xdr_test

import (
	"bytes"
	"errors"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/spritely-nfs/spritely/xdr"
)

func wantError(t *testing.T, name string, err, cause error, offset int) {
	t.Helper()
	var failure *xdr.Error
	if !errors.As(err, &failure) || !errors.Is(err, cause) || failure.Offset != offset {
		t.Errorf("%s: got %v, want %q at offset %d", name, err, cause, offset)
	}
}

func TestDecodeErrors(t *testing.T) {
	for _, c := range []struct {
		name, wire string // wire follows one word that is read first
		read       func(*xdr.Decoder)
		cause      error
		offset     int
	}{
		{"half a hyper", "00000001", func(d *xdr.Decoder) { d.Uint64() }, xdr.ErrTruncated, 4},
		{"boolean 2", "00000002 00000009", func(d *xdr.Decoder) { d.Bool() }, xdr.ErrBadValue, 4},
		{"long string", "00000004 61626364", func(d *xdr.Decoder) { _ = d.String(3) }, xdr.ErrTooLong, 4},
		{"length of 2^32-1", "ffffffff", func(d *xdr.Decoder) { d.Opaque(xdr.NoLimit) }, xdr.ErrTooLong, 4},
		{"length of 2^31-1", "7fffffff", func(d *xdr.Decoder) { d.Opaque(xdr.NoLimit) }, xdr.ErrTruncated, 8},
		{"no padding", "00000001 61", func(d *xdr.Decoder) { d.Opaque(9) }, xdr.ErrTruncated, 8},
		{"long array", "00000002 00000001 00000002", func(d *xdr.Decoder) { d.ArrayLen(1, 4) }, xdr.ErrTooLong, 4},
		{"array beyond the input", "00000002 00000001", func(d *xdr.Decoder) { d.ArrayLen(9, 4) }, xdr.ErrTruncated, 4},
		{"unknown arm", "00000000 00000003 00000009", new(file).DecodeXDR, xdr.ErrBadValue, 8},
		{
			"long list", "00000001 00000000 00000000 00000001 00000000 00000000 00000000",
			func(d *xdr.Decoder) { xdr.DecodeList[reading](d, nil, 1) }, xdr.ErrTooLong, 16,
		},
	} {
		d := xdr.NewDecoder(unhex("00000000" + c.wire))
		d.Uint32()
		c.read(d)
		fixed := []byte{1}
		if d.FixedOpaque(fixed); fixed[0] != 0 || d.Uint32() != 0 || len(d.Rest()) != 0 {
			t.Errorf("%s: reading goes on after the failure", c.name)
		}
		wantError(t, c.name, d.Err(), c.cause, c.offset)
	}
}

func TestEncodeLimits(t *testing.T) {
	for name, write := range map[string]func(e *xdr.Encoder, limit int){
		"string": func(e *xdr.Encoder, limit int) { e.String("abc", limit) },
		"opaque": func(e *xdr.Encoder, limit int) { e.Opaque([]byte("abc"), limit) },
		"array":  func(e *xdr.Encoder, limit int) { e.ArrayLen(3, limit) },
		"list":   func(e *xdr.Encoder, limit int) { xdr.EncodeList(e, make([]reading, 3), limit) },
	} {
		var e xdr.Encoder
		if write(&e, 3); e.Err() != nil {
			t.Errorf("%s at its limit: %v", name, e.Err())
		}
		offset := e.Len()
		write(&e, 2)
		e.Fail(xdr.ErrBadValue) // the first failure stands
		wantError(t, name, e.Err(), xdr.ErrTooLong, offset)
	}
}

func TestPadding(t *testing.T) {
	for n := range 9 {
		e := xdr.NewEncoder(bytes.Repeat([]byte{0xff}, 32)[:0])
		e.Opaque(make([]byte, n), n)
		if wire := e.Bytes(); len(wire) != xdr.OpaqueSize(n) || len(wire)%4 != 0 || bytes.Contains(wire, []byte{0xff}) {
			t.Errorf("%d zeros in a used buffer: %x", n, wire)
		}
	}
	var r reading
	if err := xdr.Unmarshal(unhex("00000001 61ffffff 00000007 deadbeef"), &r); err != nil || r != (reading{"a", 7}) {
		t.Errorf("junk in the padding and after the end: %v, %v", r, err)
	}
}

func TestWhatSharesTheInput(t *testing.T) {
	wire := bytes.Repeat(unhex("00000001 61000000"), 3)
	d := xdr.NewDecoder(wire)
	opaque, copied := d.Opaque(1), d.String(1)
	d.BorrowStrings()
	borrowed := d.String(1)
	clear(wire)
	if opaque[0] != 0 || cap(opaque) != 1 || copied != "a" || borrowed != "\x00" {
		t.Errorf("opaque %q with room for %d, copied %q, borrowed %q", opaque, cap(opaque), copied, borrowed)
	}
}

type readings []reading

func (r *readings) EncodeXDR(e *xdr.Encoder) { xdr.EncodeList(e, *r, xdr.NoLimit) }
func (r *readings) DecodeXDR(d *xdr.Decoder) { *r = xdr.DecodeList(d, *r, xdr.NoLimit) }

func TestListOfAMillion(t *testing.T) {
	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20)) // recursion would overflow it
	want := make(readings, 1_000_000)
	for i := range want {
		want[i].Value = int32(i)
	}
	wire, err := xdr.Append(nil, &want)
	if err != nil {
		t.Fatal(err)
	}
	var got readings
	if err := xdr.Unmarshal(wire, &got); err != nil || !slices.Equal(got, want) {
		t.Fatalf("%d elements, error %v", len(got), err)
	}
	if err := xdr.Unmarshal(wire[:30], &got); err == nil || !slices.Equal(got, want[:2]) {
		t.Errorf("a cut list gives %d elements and error %v, want the 2 that are whole", len(got), err)
	}
}
