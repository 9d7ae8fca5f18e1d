package wiretest

import (
	"bytes"
	"fmt"
	"reflect"

	rasky "github.com/rasky/go-xdr/xdr2"
)

// Mirror is a procedure written a second time, from its specification, in the
// types and struct tags that rasky/go-xdr encodes by reflection. Args and Result
// are zero values of those types, or nil for void.
//
// A mirror takes its contents from the value under test by field name, so its
// own order and widths are what count. Beyond that:
//   - a struct field that the value lacks is a union's arm, and is filled from the same value;
//   - a pointer mirrors a slice as a linked list, chained by a field named Next;
//   - a byte array mirrors a 32-bit number, most significant byte first.
type Mirror struct {
	Name         string
	Args, Result any
}

func encodeMirror(value, mirror any) ([]byte, error) {
	if mirror == nil {
		return nil, nil
	}
	twin := reflect.New(reflect.TypeOf(mirror))
	if err := reflectInto(twin.Elem(), reflect.ValueOf(value).Elem()); err != nil {
		return nil, err
	}
	var wire bytes.Buffer
	_, err := rasky.Marshal(&wire, twin.Interface())
	return wire.Bytes(), err
}

func reflectInto(to, from reflect.Value) error {
	switch {
	case to.Kind() == reflect.Pointer && from.Kind() == reflect.Slice:
		for i := range from.Len() {
			to.Set(reflect.New(to.Type().Elem()))
			if err := reflectInto(to.Elem(), from.Index(i)); err != nil {
				return err
			}
			to = to.Elem().FieldByName("Next")
		}
	case to.Kind() == reflect.Struct && from.Kind() == reflect.Struct:
		return reflectFields(to, from)
	case to.Type() == reflect.TypeFor[[4]byte]() && from.Kind() == reflect.Uint32:
		for i := range 4 {
			to.Index(i).SetUint(from.Uint() >> (24 - 8*i))
		}
	case from.CanConvert(to.Type()):
		to.Set(from.Convert(to.Type()))
	default:
		return fmt.Errorf("%v cannot mirror %v", to.Type(), from.Type())
	}
	return nil
}

func reflectFields(to, from reflect.Value) error {
	for i := range to.NumField() {
		name := to.Type().Field(i).Name
		source := from.FieldByName(name)
		switch {
		case source.IsValid():
		case name == "Next":
			continue
		case to.Field(i).Kind() == reflect.Struct:
			source = from
		default:
			return fmt.Errorf("%v has no field %s", from.Type(), name)
		}
		if err := reflectInto(to.Field(i), source); err != nil {
			return err
		}
	}
	return nil
}
