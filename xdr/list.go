package xdr

import "slices"

// EncodeList writes items as a linked list (RFC 4506, section 4.19), and fails
// if there are more than limit.
func EncodeList[T any, P Pointer[T]](e *Encoder, items []T, limit int) {
	if len(items) > limit {
		e.Fail(tooLong(uint64(len(items)), limit))
		return
	}
	for i := range items {
		e.Bool(true)
		P(&items[i]).EncodeXDR(e)
	}
	e.Bool(false)
}

// DecodeList reads a linked list of at most limit elements, without recursion.
// It reuses the storage of items, which may be nil. On a failure it returns
// the elements that were whole.
func DecodeList[T any, P Pointer[T]](d *Decoder, items []T, limit int) []T {
	items = items[:0]
	for d.Bool() {
		if len(items) == limit {
			d.Fail(tooLong(uint64(limit)+1, limit))
			break
		}
		// An old element is not cleared, so that the lists inside it are reused too.
		items = slices.Grow(items, 1)[:len(items)+1]
		P(&items[len(items)-1]).DecodeXDR(d)
		if d.err != nil {
			return items[:len(items)-1]
		}
	}
	return items
}
