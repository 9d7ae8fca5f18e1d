package pcapout

import (
	"cmp"
	"log/slog"
	"sync"
	"time"
)

// flushDelay is the longest that a packet waits to reach the file.
const flushDelay = 100 * time.Millisecond

// Recorder writes the traffic of sockets to a file. If that fails, it logs so
// once and the sockets carry on. It is safe for concurrent use.
type Recorder struct {
	logger *slog.Logger

	mu       sync.Mutex
	file     *File
	writer   *Writer // nil once stopped
	flushing *time.Timer
}

// NewRecorder starts a capture in the file at path, which it opens with Create.
func NewRecorder(path string, logger *slog.Logger) (*Recorder, error) {
	file, err := Create(path)
	if err != nil {
		return nil, err
	}
	r := &Recorder{logger: logger, file: file}
	if r.writer, err = NewWriter(file); err == nil {
		err = r.flush()
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return r, nil
}

// Close completes the file. Later traffic is not recorded.
func (r *Recorder) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.writer != nil {
		r.stop(r.flush())
	}
}

// record calls write, unless the recording has stopped. Reading the clock under
// the lock keeps the file in order of time.
func (r *Recorder) record(write func(w *Writer, now time.Time) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.writer == nil {
		return
	}
	err := write(r.writer, time.Now())
	if err != nil || r.file.Pending() >= BatchSize {
		if err = cmp.Or(err, r.flush()); err != nil {
			r.stop(err)
		}
	} else if r.flushing == nil {
		r.flushing = time.AfterFunc(flushDelay, r.flushOnTime)
	}
}

func (r *Recorder) flushOnTime() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flushing = nil
	if r.writer == nil {
		return
	}
	if err := r.flush(); err != nil {
		r.stop(err)
	}
}

func (r *Recorder) flush() error { return cmp.Or(r.writer.Flush(), r.file.Flush()) }

func (r *Recorder) stop(cause error) {
	r.writer = nil
	if r.flushing != nil {
		r.flushing.Stop()
	}
	if err := cmp.Or(cause, r.file.Close()); err != nil {
		r.logger.Error("recording stopped; later traffic is not in the capture", "error", err)
	}
}
