package traffic

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/nfsv3"
)

// timeLayout is RFC 3339 at a fixed width, so that times sort as text.
const timeLayout = "2006-01-02T15:04:05.000000000Z"

// layouts writes messages as JSON, and remembers the fields of each wire struct.
// Bodies are walked by reflection, so a new procedure needs nothing here.
type layouts map[reflect.Type][]field

type field struct {
	index []int
	key   string
}

func (ls layouts) appendMessage(b []byte, m *capture.Message) []byte {
	b = appendInt(append(b, '{'), "frame", int64(m.Frame))
	b = append(m.Time.UTC().AppendFormat(append(b, `,"time":"`...), timeLayout), '"')
	b = append(m.Src.AppendTo(append(b, `,"src":"`...)), '"')
	b = append(m.Dst.AppendTo(append(b, `,"dst":"`...)), '"')
	b = appendText(b, "transport", m.Transport.String())
	b = appendInt(b, "xid", int64(m.XID))
	b = appendText(b, "type", m.Kind.String())
	if m.Marks&capture.NoCall != 0 {
		b = append(b, `,"program":null,"version":null,"procedure":null,"protocol":null,"name":null`...)
	} else {
		b = appendInt(b, "program", int64(m.Program))
		b = appendInt(b, "version", int64(m.Version))
		b = appendInt(b, "procedure", int64(m.Number))
		b = append(appendProgram(append(b, `,"protocol":"`...), m), '"')
		b = appendText(b, "name", procedureName(m))
	}
	b = appendInt(b, "bytes", int64(m.Size))
	if m.Marks != 0 {
		b = append(append(append(b, `,"marks":["`...), strings.ReplaceAll(m.Marks.String(), ",", `","`)...), `"]`...)
	}
	b = appendText(b, "handle", hex.EncodeToString(m.Handle))
	b = appendText(b, "path", m.Path)
	b = appendText(b, "new_path", m.NewPath)
	switch m.Kind {
	case capture.Call:
		b = appendInt(b, "auth_flavor", int64(m.Credential.Flavor))
		if m.Sys != nil {
			b = ls.appendValue(appendKey(b, "auth"), reflect.ValueOf(m.Sys), false)
		}
	case capture.Reply:
		b = appendOutcome(b, m)
	}
	b = ls.appendValue(appendKey(b, "body"), reflect.ValueOf(m.Body), isPartial(m))
	return append(b, "}\n"...)
}

func appendOutcome(b []byte, m *capture.Message) []byte {
	if m.Err != nil || m.Body != nil {
		b = appendText(b, "status", statusName(m))
	}
	if m.Err != nil {
		b = appendText(b, "error", m.Err.Error())
	}
	if m.Marks&capture.NoCall == 0 {
		b = appendInt(b, "call_frame", int64(m.CallFrame))
		b = appendInt(b, "latency_ns", int64(m.Latency))
	}
	return b
}

// appendValue appends a wire value. A partial one may have zeros that were never read.
func (ls layouts) appendValue(b []byte, v reflect.Value, partial bool) []byte {
	switch v.Kind() {
	case reflect.Pointer:
		return ls.appendValue(b, v.Elem(), partial)
	case reflect.Struct:
		return ls.appendStruct(b, v, partial)
	case reflect.Bool:
		return strconv.AppendBool(b, v.Bool())
	case reflect.Int32, reflect.Int64:
		return strconv.AppendInt(b, v.Int(), 10)
	case reflect.Uint32, reflect.Uint64:
		if v.Type().NumMethod() > 0 {
			if named, ok := reflect.TypeAssert[fmt.Stringer](v); ok {
				return appendString(b, named.String())
			}
		}
		return strconv.AppendUint(b, v.Uint(), 10)
	case reflect.String:
		if v.Type() == reflect.TypeFor[nfsv3.Handle]() {
			return appendHex(b, []byte(v.String()))
		}
		return appendString(b, v.String())
	case reflect.Array, reflect.Slice:
		if v.Type().Elem().Kind() != reflect.Uint8 {
			return ls.appendList(b, v, partial)
		}
		if v.Kind() == reflect.Array {
			return appendHex(b, v.Bytes())
		}
		return strconv.AppendInt(b, int64(v.Len()), 10)
	}
	return append(b, "null"...)
}

func (ls layouts) appendList(b []byte, v reflect.Value, partial bool) []byte {
	b = append(b, '[')
	for i := range v.Len() {
		if i > 0 {
			b = append(b, ',')
		}
		b = ls.appendValue(b, v.Index(i), partial && i == v.Len()-1)
	}
	return append(b, ']')
}

func (ls layouts) appendStruct(b []byte, v reflect.Value, partial bool) []byte {
	fields := ls.fieldsOf(v.Type())
	if len(fields) > 1 && fields[0].key == "present" { // an optional value
		if !v.Field(0).Bool() {
			return append(b, "null"...)
		}
		if fields = fields[1:]; len(fields) == 1 {
			return ls.appendValue(b, v.FieldByIndex(fields[0].index), partial)
		}
	}
	// Fields are in wire order, so all before the last that is not zero were read.
	for partial && len(fields) > 0 && v.FieldByIndex(fields[len(fields)-1].index).IsZero() {
		fields = fields[:len(fields)-1]
	}
	failed := len(fields) > 0 && fields[0].key == "status" && !v.Field(0).IsZero()
	b = append(b, '{')
	for i, f := range fields {
		value := v.FieldByIndex(f.index)
		if failed && value.IsZero() || partial && f.key == "data_length" {
			continue // not on the wire, or not all there
		}
		b = ls.appendValue(appendKey(b, f.key), value, partial && i == len(fields)-1)
	}
	return append(b, '}')
}

func (ls layouts) fieldsOf(t reflect.Type) []field {
	fields, known := ls[t]
	if !known {
		for _, f := range reflect.VisibleFields(t) {
			if f.Anonymous || !f.IsExported() {
				continue
			}
			key := snakeCase(f.Name)
			if f.Type == reflect.TypeFor[[]byte]() {
				key += "_length"
			}
			fields = append(fields, field{f.Index, key})
		}
		ls[t] = fields
	}
	return fields
}

var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

// snakeCase turns FileID into file_id, and MTime into mtime.
func snakeCase(name string) string {
	return strings.ToLower(wordStart.ReplaceAllString(name, "${1}_$2"))
}

func appendKey(b []byte, key string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return append(append(append(b, '"'), key...), `":`...)
}

func appendInt(b []byte, key string, n int64) []byte {
	return strconv.AppendInt(appendKey(b, key), n, 10)
}

// appendText appends a member unless it is empty.
func appendText(b []byte, key, s string) []byte {
	if s == "" {
		return b
	}
	return appendString(appendKey(b, key), s)
}

var jsonEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// appendString appends s as [text.Escape] spells it, which keeps all names distinct.
func appendString(b []byte, s string) []byte {
	if !isPlain(s) {
		s = jsonEscapes.Replace(text.Escape(s))
	}
	return append(append(append(b, '"'), s...), '"')
}

func appendHex(b, data []byte) []byte { return append(hex.AppendEncode(append(b, '"'), data), '"') }
