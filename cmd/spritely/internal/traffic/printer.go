// Package traffic shows decoded RPC messages to people and programs: as lines,
// dumps, JSON or statistics, after a filter.
package traffic

import (
	"io"

	"github.com/spritely-nfs/spritely/capture"
)

// bufferSize is how much output is gathered before it is written.
const bufferSize = 64 << 10

// Options chooses what a [Printer] shows. The zero value is a line for every message.
type Options struct {
	JSON   bool
	Dump   bool
	Stats  bool // only a summary, at the end; as one object with JSON
	Filter Filter
}

// Printer writes messages. It is not safe for concurrent use.
type Printer struct {
	out     io.Writer
	options Options
	render  func([]byte, *capture.Message) []byte
	stats   *stats
	waiting waitingCalls
	shown   int
	buffer  []byte
	err     error
}

// NewPrinter returns a Printer that writes to out.
func NewPrinter(out io.Writer, options Options) *Printer {
	p := &Printer{out: out, options: options}
	switch {
	case options.Stats:
		p.stats = newStats()
		p.render = func(b []byte, _ *capture.Message) []byte { return b }
	case options.JSON:
		p.render = make(layouts).appendMessage
	case options.Dump:
		p.render = new(line).appendDump
	default:
		p.render = new(line).appendMessage
	}
	return p
}

// Message shows m if it passes the filter. It is a callback for [capture.NewDecoder].
func (p *Printer) Message(m *capture.Message) {
	filter := &p.options.Filter
	if p.err != nil || !filter.matches(m) {
		return
	}
	if filter.needsOutcome() {
		wanted := filter.matchesOutcome(m)
		if m.Kind == capture.Call && !wanted {
			p.waiting.add(m, p.render(nil, m))
			return
		}
		calls := p.waiting.take(m)
		if !wanted {
			return
		}
		for i := range calls {
			p.buffer = append(p.buffer, calls[i].text...)
			p.count(&calls[i].message)
		}
	}
	p.buffer = p.render(p.buffer, m)
	p.count(m)
	if len(p.buffer) >= bufferSize {
		_ = p.Flush() // the error is kept
	}
}

func (p *Printer) count(m *capture.Message) {
	p.shown++
	if p.stats != nil {
		p.stats.add(m)
	}
}

// Shown returns how many messages have passed the filter.
func (p *Printer) Shown() int { return p.shown }

// Flush writes what is buffered. It returns the first error of any write, after
// which nothing more is written.
func (p *Printer) Flush() error {
	if p.err == nil && len(p.buffer) > 0 {
		_, p.err = p.out.Write(p.buffer)
	}
	p.buffer = p.buffer[:0]
	return p.err
}

// Finish writes the statistics, if they were asked for, and flushes.
func (p *Printer) Finish(counters capture.Counters) error {
	if p.stats != nil {
		if report := p.stats.report(counters); p.options.JSON {
			p.buffer = report.appendJSON(p.buffer)
		} else {
			p.buffer = report.appendText(p.buffer)
		}
	}
	return p.Flush()
}
