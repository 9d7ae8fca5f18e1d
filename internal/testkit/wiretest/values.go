package wiretest

import (
	"math/rand/v2"
	"reflect"
)

// ClearOnFailure zeroes the other fields of a struct whose Status is not zero.
func ClearOnFailure(pointer any) {
	v := reflect.ValueOf(pointer).Elem()
	if status := v.FieldByName("Status"); status.IsValid() && !status.IsZero() {
		code := status.Uint()
		v.SetZero()
		status.SetUint(code)
	}
}

// generator makes random values, with strings and lists short enough for any protocol.
type generator struct {
	random *rand.Rand
	tidy   func(any)
}

const maxBytes, maxElements = 21, 4

func (g *generator) fill(v reflect.Value) {
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		v.SetBool(g.random.IntN(2) == 1)
	case v.CanUint():
		v.SetUint(g.number())
	case v.CanInt():
		v.SetInt(int64(g.number()))
	case kind == reflect.String:
		var text []byte
		g.fill(reflect.ValueOf(&text).Elem())
		v.SetString(string(text))
	case kind == reflect.Slice:
		n := g.random.IntN(maxElements + 1)
		if v.Type().Elem().Kind() == reflect.Uint8 {
			n = g.random.IntN(maxBytes + 1)
		}
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		fallthrough
	case kind == reflect.Array:
		for i := range v.Len() {
			g.fill(v.Index(i))
		}
	case kind == reflect.Struct:
		for i := range v.NumField() {
			g.fill(v.Field(i))
		}
		g.tidy(v.Addr().Interface())
	default:
		panic("wiretest: cannot make a random " + v.Type().String())
	}
}

// number favours zero and small values, which choose the arms of unions.
func (g *generator) number() uint64 {
	switch g.random.IntN(6) {
	case 0, 1:
		return 0
	case 2:
		return g.random.Uint64N(8)
	}
	return g.random.Uint64()
}

// equal is reflect.DeepEqual, except that an empty slice equals a nil one.
func equal(a, b any) bool { return same(reflect.ValueOf(a).Elem(), reflect.ValueOf(b).Elem()) }

func same(a, b reflect.Value) bool {
	if a.Kind() == reflect.Slice || a.Kind() == reflect.Array {
		if a.Len() != b.Len() {
			return false
		}
		for i := range a.Len() {
			if !same(a.Index(i), b.Index(i)) {
				return false
			}
		}
		return true
	}
	if a.Kind() == reflect.Struct {
		for i := range a.NumField() {
			if !same(a.Field(i), b.Field(i)) {
				return false
			}
		}
		return true
	}
	return a.Equal(b)
}
