// Package describe writes a wire value on one short line, for logs.
package describe

import (
	"fmt"
	"reflect"
	"strings"
)

const (
	maxText  = 256 // bytes of a string that are shown
	maxBytes = 64  // of opaque data: enough for any file handle
)

// Value returns the fields of v that are not zero. Strings are quoted, and lists
// and file data are only counted.
func Value(v any) string {
	var out strings.Builder
	write(&out, reflect.Indirect(reflect.ValueOf(v)))
	return out.String()
}

func write(out *strings.Builder, v reflect.Value) {
	if !v.IsValid() {
		return
	}
	if named, ok := v.Interface().(fmt.Stringer); ok {
		out.WriteString(named.String())
		return
	}
	switch v.Kind() {
	case reflect.String:
		fmt.Fprintf(out, "%.*q", maxText, v.String())
	case reflect.Slice:
		fmt.Fprintf(out, "[%d]", v.Len())
	case reflect.Array:
		fmt.Fprintf(out, "%.*x", maxBytes, v.Interface())
	case reflect.Pointer:
		write(out, v.Elem())
	case reflect.Struct:
		writeFields(out, v)
	default:
		fmt.Fprint(out, v.Interface())
	}
}

func writeFields(out *strings.Builder, v reflect.Value) {
	separator := ""
	out.WriteByte('{')
	for field, value := range v.Fields() {
		if field.IsExported() && !value.IsZero() {
			out.WriteString(separator + field.Name + ":")
			write(out, value)
			separator = " "
		}
	}
	out.WriteByte('}')
}
