package load

import (
	"math/bits"
	"time"
)

// precision is how many bits of a duration are kept after the first: an error under 1%.
const precision = 7

// histogram counts durations in buckets that widen as they grow.
type histogram struct {
	counts [(40 - precision) << precision]int64
	total  int64
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.counts[min(shift<<precision+int(d>>shift), len(h.counts)-1)]++
	h.total++
}

func (h *histogram) merge(other *histogram) {
	for i, n := range &other.counts {
		h.counts[i] += n
	}
	h.total += other.total
}

// quantile returns the duration that a fraction of all do not exceed.
func (h *histogram) quantile(fraction float64) time.Duration {
	var seen int64
	for i, n := range &h.counts {
		if seen += n; n > 0 && float64(seen) >= fraction*float64(h.total) {
			shift := max(i>>precision-1, 0)
			return time.Duration(i-shift<<precision) << shift
		}
	}
	return 0
}
