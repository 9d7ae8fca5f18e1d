package xdr_test

import (
	"fmt"

	"github.com/spritely-nfs/spritely/xdr"
)

// reading is, in the XDR language:
//
//	struct reading { string sensor<16>; int value; };
type reading struct {
	Sensor string
	Value  int32
}

func (r *reading) EncodeXDR(e *xdr.Encoder) {
	e.String(r.Sensor, 16)
	e.Int32(r.Value)
}

func (r *reading) DecodeXDR(d *xdr.Decoder) {
	r.Sensor = d.String(16)
	r.Value = d.Int32()
}

func Example() {
	wire, err := xdr.Append(nil, &reading{Sensor: "cellar", Value: -2})
	fmt.Printf("%x %v\n", wire, err)

	var r reading
	err = xdr.Unmarshal(wire, &r)
	fmt.Println(r, err)
	fmt.Println(xdr.Unmarshal(wire[:14], &r))
	// Output:
	// 0000000663656c6c61720000fffffffe <nil>
	// {cellar -2} <nil>
	// xdr: offset 12: input ends too soon
}

func ExampleDecodeList() {
	const limit = 100
	var e xdr.Encoder
	xdr.EncodeList(&e, []reading{{"attic", 31}, {"cellar", 9}}, limit)

	d := xdr.NewDecoder(e.Bytes())
	readings := xdr.DecodeList[reading](d, nil, limit)
	fmt.Println(readings, d.Err())
	// Output: [{attic 31} {cellar 9}] <nil>
}
