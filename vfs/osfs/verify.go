//go:build linux || darwin || freebsd

package osfs

import (
	"encoding/binary"
	"hash/fnv"
	"io"
	"os"
)

// bbolt trusts its file. A damaged count or page number can make it recurse or
// allocate without end, which no recover can catch, and its own checker trusts
// the same fields. So the pages are verified before it sees them.

// Sizes and flags of version 2 of the bbolt format.
const (
	pageHeader   = 16 // number (8), flags (2), count (2), overflow (4)
	elementSize  = 16
	bucketHeader = 16 // root page (8), sequence (8)
	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	maxTreeDepth = 32
)

var native = binary.NativeEndian

type verifier struct {
	file     io.ReaderAt
	pageSize uint64
	claimed  []bool // by page number
}

// isSound reports whether every page of a database is in bounds and has one use.
func isSound(file io.ReaderAt, size int64) bool {
	v := verifier{file: file, pageSize: uint64(os.Getpagesize())}
	meta := v.latestMeta()
	if meta == nil || size > 2*maxStoreBytes {
		return false
	}
	root, freelist, pages := native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:])
	if uint64(native.Uint32(meta[8:])) != v.pageSize || pages > uint64(size)/v.pageSize {
		return false
	}
	v.claimed = make([]bool, pages)
	return v.tree(v.read(root), 0) && v.freelist(v.read(freelist))
}

// latestMeta returns the newer of the two meta records whose checksum holds.
func (v *verifier) latestMeta() (latest []byte) {
	const transactionAt, checksumAt = 48, 56
	for number := range uint64(2) {
		meta := make([]byte, checksumAt+8)
		_, err := v.file.ReadAt(meta, int64(number*v.pageSize+pageHeader))
		sum := fnv.New64a()
		_, _ = sum.Write(meta[:checksumAt])
		if err == nil && sum.Sum64() == native.Uint64(meta[checksumAt:]) &&
			(latest == nil || native.Uint64(meta[transactionAt:]) > native.Uint64(latest[transactionAt:])) {
			latest = meta
		}
	}
	return latest
}

func (v *verifier) claim(number uint64) bool {
	if number < 2 || number >= uint64(len(v.claimed)) || v.claimed[number] {
		return false
	}
	v.claimed[number] = true
	return true
}

// read claims and returns a page with its overflow, or nil.
func (v *verifier) read(number uint64) []byte {
	page := make([]byte, v.pageSize)
	if !v.claim(number) {
		return nil
	}
	if _, err := v.file.ReadAt(page, int64(number*v.pageSize)); err != nil || native.Uint64(page) != number {
		return nil
	}
	overflow := uint64(native.Uint32(page[12:]))
	if overflow == 0 {
		return page
	}
	for i := range overflow {
		if !v.claim(number + 1 + i) {
			return nil
		}
	}
	page = make([]byte, (overflow+1)*v.pageSize)
	if _, err := v.file.ReadAt(page, int64(number*v.pageSize)); err != nil {
		return nil
	}
	return page
}

func (v *verifier) tree(page []byte, depth int) bool {
	if len(page) < pageHeader || depth > maxTreeDepth {
		return false
	}
	flags, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if pageHeader+count*elementSize > len(page) || flags != leafPage && (flags != branchPage || count == 0) {
		return false
	}
	for i := range count {
		element := page[pageHeader+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		if flags == branchPage { // key offset, key size, child page
			if field(0)+field(1) > uint64(len(element)) || !v.tree(v.read(native.Uint64(element[8:])), depth+1) {
				return false
			}
			continue
		}
		start := field(1) + field(2) // flags, key offset, key size, value size
		end := start + field(3)
		if end > uint64(len(element)) || field(0) != 0 && !v.bucket(element[start:end], depth+1) {
			return false
		}
	}
	return true
}

func (v *verifier) bucket(value []byte, depth int) bool {
	if len(value) < bucketHeader {
		return false
	}
	if root := native.Uint64(value); root != 0 {
		return v.tree(v.read(root), depth)
	}
	inline := value[bucketHeader:]
	return v.tree(inline, depth) && native.Uint16(inline[8:]) == leafPage
}

func (v *verifier) freelist(page []byte) bool {
	if page == nil || native.Uint16(page[8:]) != freelistPage {
		return false
	}
	count, numbers := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == 0xffff { // the true count comes first
		count, numbers = native.Uint64(numbers), numbers[8:]
	}
	if count > uint64(len(numbers)/8) {
		return false
	}
	for i := range count {
		if !v.claim(native.Uint64(numbers[8*i:])) {
			return false
		}
	}
	return true
}
