package main

import (
	"io"
	"path"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/spritely-nfs/spritely/internal/text"
)

// meter is the progress bar of one file. It ignores errors, as a bar that cannot
// be drawn is no reason to stop.
type meter struct{ bar *progressbar.ProgressBar }

func newMeter(out io.Writer, name string, size int64) meter {
	label := []rune(text.Escape(path.Base(name)))
	if len(label) > 20 {
		label = append(label[:19], '…')
	}
	return meter{progressbar.NewOptions64(size,
		progressbar.OptionSetWriter(lateWriter{out, time.Now().Add(200 * time.Millisecond)}),
		progressbar.OptionSetDescription(string(label)),
		progressbar.OptionShowBytes(true),
		progressbar.OptionShowCount(),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionSetWidth(max(5, min(40, terminalWidth(out)-52-len(label)))),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetRenderBlankState(true), // starts the clock for the rate
		progressbar.OptionClearOnFinish())}
}

func (m meter) Advance(bytes int64) { _ = m.bar.Add64(bytes) }
func (m meter) Done()               { _ = m.bar.Clear() }

// lateWriter drops what comes before a time, so that many small files do not flicker.
type lateWriter struct {
	out  io.Writer
	from time.Time
}

func (w lateWriter) Write(p []byte) (int, error) {
	if time.Now().Before(w.from) {
		return len(p), nil
	}
	return w.out.Write(p)
}
