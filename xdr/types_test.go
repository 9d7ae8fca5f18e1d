package xdr_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"math/rand"
	"reflect"
	"strings"
	"testing"
	"testing/quick"

	rasky "github.com/rasky/go-xdr/xdr2"

	"github.com/spritely-nfs/spritely/xdr"
)

func unhex(text string) []byte {
	wire, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return wire
}

// roundTrip checks that value and wire stand for each other, and that no part of wire does.
func roundTrip[T any, P xdr.Pointer[T]](t *testing.T, value T, wire []byte) {
	t.Helper()
	if got, err := xdr.Append(nil, P(&value)); err != nil || !bytes.Equal(got, wire) {
		t.Fatalf("%+v encodes as\n%x, want\n%x; error %v", value, got, wire, err)
	}
	var got T
	if err := xdr.Unmarshal(wire, P(&got)); err != nil || !reflect.DeepEqual(got, value) {
		t.Fatalf("decoded %+v, want %+v; error %v", got, value, err)
	}
	for n := range wire {
		if err := xdr.Unmarshal(wire[:n], P(&got)); !errors.Is(err, xdr.ErrTruncated) {
			t.Fatalf("%d of %d bytes: %v", n, len(wire), err)
		}
	}
}

// sampler has each type of RFC 4506 but the union. Its tags are for rasky/go-xdr.
type sampler struct {
	Int      int32
	Uint     uint32
	Bool     bool
	Hyper    int64
	UHyper   uint64
	Float    float32
	Double   float64
	Quad     xdr.Quadruple
	Fixed    [5]byte
	Opaque   []byte
	String   string
	Pair     [2]int32
	Array    []uint32
	Optional *reading `xdr:"optional"`
	Void     xdr.Void
}

func (s *sampler) EncodeXDR(e *xdr.Encoder) {
	e.Int32(s.Int)
	e.Uint32(s.Uint)
	e.Bool(s.Bool)
	e.Int64(s.Hyper)
	e.Uint64(s.UHyper)
	e.Float32(s.Float)
	e.Float64(s.Double)
	e.Quadruple(s.Quad)
	e.FixedOpaque(s.Fixed[:])
	e.Opaque(s.Opaque, xdr.NoLimit)
	e.String(s.String, xdr.NoLimit)
	e.Int32(s.Pair[0])
	e.Int32(s.Pair[1])
	e.ArrayLen(len(s.Array), xdr.NoLimit)
	for _, v := range s.Array {
		e.Uint32(v)
	}
	if e.Bool(s.Optional != nil); s.Optional != nil {
		s.Optional.EncodeXDR(e)
	}
	s.Void.EncodeXDR(e)
}

func (s *sampler) DecodeXDR(d *xdr.Decoder) {
	*s = sampler{
		Int: d.Int32(), Uint: d.Uint32(), Bool: d.Bool(), Hyper: d.Int64(), UHyper: d.Uint64(),
		Float: d.Float32(), Double: d.Float64(), Quad: d.Quadruple(),
	}
	d.FixedOpaque(s.Fixed[:])
	s.Opaque = d.Opaque(xdr.NoLimit)
	s.String = d.String(xdr.NoLimit)
	s.Pair = [2]int32{d.Int32(), d.Int32()}
	for range d.ArrayLen(xdr.NoLimit, 4) {
		s.Array = append(s.Array, d.Uint32())
	}
	if d.Bool() {
		s.Optional = new(reading)
		s.Optional.DecodeXDR(d)
	}
	s.Void.DecodeXDR(d)
}

var samplerWire = unhex(`80000000 ffffffff 00000001 fffffffffffffffe 0102030405060708 ff800000 3ff8000000000000
	3fff0000000000000000000000000000 0102030405000000 00000001 09000000 00000003 6100ff00
	00000001 ffffffff 00000001 00000007 00000001 00000000 00000005`)

func TestEveryType(t *testing.T) {
	roundTrip(t, sampler{
		Int: math.MinInt32, Uint: math.MaxUint32, Bool: true, Hyper: -2, UHyper: 0x0102030405060708,
		Float: float32(math.Inf(-1)), Double: 1.5, Quad: xdr.Quadruple{0x3f, 0xff},
		Fixed: [5]byte{1, 2, 3, 4, 5}, Opaque: []byte{9}, String: "a\x00\xff",
		Pair: [2]int32{1, -1}, Array: []uint32{7}, Optional: &reading{Value: 5},
	}, samplerWire)
}

func TestAgreesWithRasky(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for range 200 {
		generated, _ := quick.Value(reflect.TypeFor[sampler](), random)
		value, _ := reflect.TypeAssert[sampler](generated)
		value.Opaque = append([]byte(nil), value.Opaque...) // empty decodes as nil
		value.Array = append([]uint32(nil), value.Array...)
		if value.Optional != nil {
			value.Optional.Sensor = value.Optional.Sensor[:min(16, len(value.Optional.Sensor))]
		}
		var wire bytes.Buffer
		if _, err := rasky.Marshal(&wire, &value); err != nil {
			t.Fatal(err)
		}
		roundTrip(t, value, wire.Bytes())
	}
}

// file is the example of RFC 4506, section 7.
type file struct {
	Name    string
	Kind    int32
	Program string // the creator of data, or the interpreter of an executable
	Owner   string
	Data    []byte
}

const kindText, kindData, kindExec = 0, 1, 2

func (f *file) EncodeXDR(e *xdr.Encoder) {
	e.String(f.Name, 255)
	if e.Int32(f.Kind); f.Kind != kindText {
		e.String(f.Program, 255)
	}
	e.String(f.Owner, 32)
	e.Opaque(f.Data, 65535)
}

func (f *file) DecodeXDR(d *xdr.Decoder) {
	*f = file{Name: d.String(255), Kind: d.Int32()}
	switch f.Kind {
	case kindText:
	case kindData, kindExec:
		f.Program = d.String(255)
	default:
		d.Fail(xdr.ErrBadValue)
	}
	f.Owner = d.String(32)
	f.Data = d.Opaque(65535)
}

var fileWire = unhex(`00000009 73696c6c 7970726f 67000000 00000002 00000004 6c697370
	00000004 6a6f686e 00000006 28717569 74290000`)

func TestExampleOfTheRFC(t *testing.T) {
	roundTrip(t, file{"sillyprog", kindExec, "lisp", "john", []byte("(quit)")}, fileWire)
	roundTrip(t, file{Name: "a", Kind: kindText}, unhex("00000001 61000000 00000000 00000000 00000000"))
}

func FuzzDecode(f *testing.F) {
	f.Add(samplerWire)
	f.Add(fileWire)
	f.Add(unhex("00000001 00000001 61000000 00000005 00000000"))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, value := range []xdr.Value{new(sampler), new(file), new(readings)} {
			d := xdr.NewDecoder(input)
			value.DecodeXDR(d)
			var failure *xdr.Error
			if errors.As(d.Err(), &failure) {
				if failure.Offset > len(input) {
					t.Fatalf("%v, in %d bytes", failure, len(input))
				}
				continue
			}
			wire, err := xdr.Append(nil, value)
			if err != nil || len(wire) != d.Offset() {
				t.Fatalf("%T was read from %d bytes, but encodes as %d, error %v", value, d.Offset(), len(wire), err)
			}
			for i, b := range wire {
				if b != input[i] && b != 0 { // only padding may change
					t.Fatalf("%T: %x became %x", value, input, wire)
				}
			}
		}
	})
}
