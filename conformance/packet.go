package conformance

import (
	"encoding/binary"
	"fmt"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// raw is bytes that go into a packet as they are: a version 2 handle, or anything malformed.
type raw []byte

// pack encodes values as XDR. An int or a uint32 is a word, a uint64 two, and a bool
// 0 or 1. A string or a []byte gets a length and padding. A []any is its elements.
func pack(values ...any) (out raw) {
	for _, value := range values {
		switch v := value.(type) {
		case int:
			out = binary.BigEndian.AppendUint32(out, uint32(v))
		case uint32:
			out = binary.BigEndian.AppendUint32(out, v)
		case uint64:
			out = binary.BigEndian.AppendUint64(out, v)
		case bool:
			out = append(out, 0, 0, 0, 0)
			if v {
				out[len(out)-1] = 1
			}
		case string:
			out = append(out, pack([]byte(v))...)
		case []byte:
			out = append(append(append(out, pack(len(v))...), v...), make([]byte, -len(v)&3)...)
		case raw:
			out = append(out, v...)
		case []any:
			out = append(out, pack(v...)...)
		default:
			panic(fmt.Sprintf("conformance: cannot pack a %T", value))
		}
	}
	return out
}

// authNone is an AUTH_NONE credential or verifier.
var authNone = pack(0, 0)

// authSys returns an AUTH_SYS credential, whether or not it is within the protocol's limits.
func authSys(who sunrpc.AuthSys) raw {
	body := pack(who.Stamp, who.Machine, who.UID, who.GID, len(who.Groups))
	for _, group := range who.Groups {
		body = append(body, pack(group)...)
	}
	return pack(1, []byte(body))
}

// asRecord returns a message as a TCP record of one fragment.
func asRecord(message raw) raw { return pack(uint32(1<<31)|uint32(len(message)), message) }
