// Package wiretest checks the codecs of a protocol package, for every
// procedure in its table.
package wiretest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// rounds is how many random values of each message are tried.
const rounds = 60

// Options describes what the checker cannot learn from a program's table.
type Options struct {
	// Mirrors gives, for each procedure number, its messages as the specification
	// has them. Every procedure needs an entry.
	Mirrors map[uint32]Mirror

	// Tidy is given a pointer to each random struct, innermost first, to make it
	// one that the wire can carry, as by clearing the arms that a union does not
	// choose. Nil means [ClearOnFailure].
	Tidy func(pointer any)
}

// Check tries seeded random values of every message of program. Each must
// encode as rasky/go-xdr encodes its mirror, decode to itself even into a used
// value, fail to decode when cut short anywhere, and allocate nothing.
func Check(t *testing.T, program *sunrpc.Program, options Options) {
	t.Helper()
	for number := range options.Mirrors {
		if program.Procedure(number) == nil {
			t.Errorf("%s.%d lacks procedure %d", program.Name, program.Version, number)
		}
	}
	for procedure := range program.Procedures() {
		mirror, ok := options.Mirrors[procedure.Number]
		if !ok || mirror.Name != procedure.Name {
			t.Errorf("%v is number %d, whose mirror is named %q", procedure, procedure.Number, mirror.Name)
			continue
		}
		run := func(half string, create func() xdr.Value, mirror any) {
			t.Run(fmt.Sprint(procedure, " ", half), func(t *testing.T) {
				source := newGenerator(uint64(procedure.Number), options.Tidy)
				if err := checkMessage(source, create, mirror); err != nil {
					t.Error(err)
				}
			})
		}
		run("arguments", procedure.NewArgs, mirror.Args)
		run("result", procedure.NewResult, mirror.Result)
	}
}

func checkMessage(source *generator, create func() xdr.Value, mirror any) error {
	used := create()
	for range rounds {
		value := create()
		source.fill(reflect.ValueOf(value).Elem())
		if err := checkValue(value, used, create(), mirror); err != nil {
			return fmt.Errorf("%+v: %w", value, err)
		}
	}
	return nil
}

func checkValue(value, used, scratch xdr.Value, mirror any) error {
	wire, err := xdr.Append(nil, value)
	if err != nil {
		return err
	}
	want, err := encodeMirror(value, mirror)
	if err != nil {
		return err
	}
	if !bytes.Equal(wire, want) {
		return fmt.Errorf("encodes as\n%x, but its mirror as\n%x", wire, want)
	}
	d := xdr.NewDecoder(wire)
	used.DecodeXDR(d)
	if d.Err() != nil || len(d.Rest()) > 0 || !equal(value, used) {
		return fmt.Errorf("decodes as %+v, with %d bytes left and error %v", used, len(d.Rest()), d.Err()) //nolint:errorlint // may be nil
	}
	for n := range len(wire) {
		if !errors.Is(xdr.Unmarshal(wire[:n], scratch), xdr.ErrTruncated) {
			return fmt.Errorf("is not reported as truncated at %d of %d bytes", n, len(wire))
		}
	}
	if n := allocations(value, scratch, len(wire)); n > 0 {
		return fmt.Errorf("allocates %v times", n)
	}
	return nil
}

func allocations(value, scratch xdr.Value, size int) float64 {
	buf := make([]byte, 0, size)
	e, d := new(xdr.Encoder), new(xdr.Decoder)
	return testing.AllocsPerRun(5, func() {
		e.Reset(buf)
		value.EncodeXDR(e)
		d.Reset(e.Bytes())
		d.BorrowStrings()
		scratch.DecodeXDR(d)
	})
}

// Fuzz feeds every decoder of the programs. What one accepts must encode to as
// many bytes as were read, and those must decode to the same value. The
// argument tidy is as in [Options].
func Fuzz(f *testing.F, tidy func(pointer any), programs ...*sunrpc.Program) {
	f.Helper()
	var messages []func() xdr.Value
	for _, program := range programs {
		for procedure := range program.Procedures() {
			messages = append(messages, procedure.NewArgs, procedure.NewResult)
		}
	}
	source := newGenerator(0, tidy)
	for i, create := range messages {
		value := create()
		source.fill(reflect.ValueOf(value).Elem())
		wire, err := xdr.Append(nil, value)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint16(i), wire)
	}
	f.Fuzz(func(t *testing.T, choice uint16, input []byte) {
		create := messages[int(choice)%len(messages)]
		first, second := create(), create()
		d := xdr.NewDecoder(input)
		if first.DecodeXDR(d); d.Err() != nil {
			return
		}
		wire, err := xdr.Append(nil, first)
		if err != nil || len(wire) != d.Offset() {
			t.Fatalf("%T was read from %d bytes, but encodes as %d, error %v", first, d.Offset(), len(wire), err)
		}
		if err := xdr.Unmarshal(wire, second); err != nil || !equal(first, second) {
			t.Fatalf("%+v became %+v, error %v", first, second, err)
		}
	})
}

func newGenerator(seed uint64, tidy func(any)) *generator {
	if tidy == nil {
		tidy = ClearOnFailure
	}
	return &generator{random: rand.New(rand.NewPCG(seed, 1)), tidy: tidy} //nolint:gosec // must be repeatable
}
