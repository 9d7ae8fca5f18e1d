package sunrpc

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

// Pooled buffers hold a power of two and some slack, because messages are
// mostly a power of two of data and a header.
const (
	smallestShift = 9
	largestShift  = 20
	bufferSlack   = 512
)

var bufferPools [largestShift - smallestShift + 1]sync.Pool

// buffer is recycled storage for one message. It counts its holders, because a
// call is kept for resending while a copy of it waits for the socket.
type buffer struct {
	data    []byte
	storage []byte // as allocated; data may have moved within it, or outgrown it
	holders atomic.Int32
}

func sizeClass(size int) int {
	return max(bits.Len(uint(max(size-bufferSlack-1, 0))), smallestShift) - smallestShift
}

func classCapacity(class int) int { return 1<<(class+smallestShift) + bufferSlack }

// newBuffer returns an empty buffer with room for size bytes.
func newBuffer(size int) *buffer {
	var b *buffer
	if class := sizeClass(size); class < len(bufferPools) {
		b, _ = bufferPools[class].Get().(*buffer)
		size = classCapacity(class)
	}
	if b == nil {
		b = &buffer{storage: make([]byte, 0, size)}
	}
	b.data = b.storage
	b.holders.Store(1)
	return b
}

func bufferOf(data []byte) *buffer {
	b := newBuffer(len(data))
	b.data = append(b.data, data...)
	return b
}

func (b *buffer) hold() *buffer {
	b.holders.Add(1)
	return b
}

func (b *buffer) release() {
	if b.holders.Add(-1) != 0 {
		return
	}
	if class := sizeClass(cap(b.storage)); class < len(bufferPools) {
		b.data = nil
		bufferPools[class].Put(b)
	}
}
