package traffic

import (
	"math/bits"
	"time"
)

const (
	stepBits   = 5                // 32 buckets for each doubling, so a middle is within 1.6% of any value
	rangeBits  = 42               // over an hour, in nanoseconds
	maxLatency = 1<<rangeBits - 1 // longer ones share the last bucket
)

// histogram gives percentiles of any number of latencies in 10 KiB.
type histogram struct {
	buckets         [(rangeBits - stepBits + 1) << stepBits]int64
	count           int64
	min, max, total time.Duration
}

func (h *histogram) add(d time.Duration) {
	d = max(d, 0) // the clock of a capture can step back
	if h.count == 0 || d < h.min {
		h.min = d
	}
	h.count, h.max, h.total = h.count+1, max(h.max, d), h.total+d
	n := uint64(min(d, maxLatency))
	shift := max(bits.Len64(n)-stepBits-1, 0)
	h.buckets[shift<<stepBits+int(n>>shift)]++
}

// percentile returns the least latency that p percent do not exceed.
func (h *histogram) percentile(p int64) time.Duration {
	rank := (h.count*p + 99) / 100
	if rank == h.count {
		return h.max
	}
	for i, count := range h.buckets {
		if rank -= count; rank <= 0 {
			shift := max(i>>stepBits-1, 0)
			middle := time.Duration(i-shift<<stepBits)<<shift + time.Duration(1)<<shift/2
			return min(max(middle, h.min), h.max)
		}
	}
	return h.max
}
