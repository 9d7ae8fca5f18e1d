package parallel

import (
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sum atomic.Int64
		start := time.Now()
		err := Do(12, 4, func(i int) error { time.Sleep(time.Second); sum.Add(int64(i)); return nil })
		if took := time.Since(start); err != nil || sum.Load() != 66 || took != 3*time.Second {
			t.Errorf("got %v and a sum of %d in %v", err, sum.Load(), took)
		}
		var ran atomic.Int64
		if err := Do(100, 2, func(int) error { ran.Add(1); return io.EOF }); !errors.Is(err, io.EOF) || ran.Load() > 2 {
			t.Errorf("got %v after %d jobs", err, ran.Load())
		}
	})
}
