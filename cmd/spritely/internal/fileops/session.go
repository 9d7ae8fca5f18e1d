// Package fileops does the work of ls, stat, cat, cp, mv, rm, mkdir and df, on
// operands that are URLs or local paths.
//
// As in the Unix commands, a failure is reported and the work goes on with the
// next file.
package fileops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Options configures a Session. The functions are optional, except for Report.
type Options struct {
	Client client.Options
	Umask  fs.FileMode

	Stdin  io.Reader
	Stdout io.Writer

	// Report is given each failure. Its text is safe to show on a terminal.
	Report func(error)

	// Mounted is told how many clients there are, each with a cache, when one is added.
	Mounted func(clients int)

	// Progress is called as the copy of a file starts, with a size of -1 if it is unknown.
	Progress func(name string, size int64) Meter
}

// Meter follows the copy of one file.
type Meter interface {
	Advance(bytes int64)
	Done()
}

// Session is one run of a command. It keeps one client for each export.
type Session struct {
	Options
	ctx      context.Context
	exports  []*export
	exportOf map[client.URL]Place // directories whose export is known
	silent   map[client.URL]error // servers that did not answer, and are not waited for again
	failures int
	buffer   []byte
}

// NewSession returns a session whose work stops when ctx ends. It must be closed even then.
func NewSession(ctx context.Context, options Options) *Session {
	return &Session{Options: options, ctx: ctx, exportOf: map[client.URL]Place{}, silent: map[client.URL]error{}}
}

// Close closes every client, and reports whether the whole session went well.
func (s *Session) Close() (ok bool) {
	// Clients that wait for a server without end stop doing so once the session is interrupted.
	ctx, giveUp := context.WithCancel(context.WithoutCancel(s.ctx))
	defer giveUp()
	if s.Client.Hard {
		defer context.AfterFunc(s.ctx, func() { time.AfterFunc(cleanupTime, giveUp) })()
	}
	for _, e := range s.exports {
		if err := e.owner.WithContext(ctx).Close(); err != nil {
			s.failures++
			s.Report(Place{label: e.URL().String()}.fail("close", err))
		}
	}
	return s.failures == 0
}

// check reports err, if any. Once the session is stopped, errors only echo that.
func (s *Session) check(err error) (ok bool) {
	if err == nil {
		return true
	}
	s.failures++
	if s.ctx.Err() == nil {
		s.Report(err)
	}
	return false
}

// each calls do with the place of every operand.
func (s *Session) each(operands []string, do func(Place) error) {
	for _, operand := range operands {
		if !s.check(s.ctx.Err()) {
			return
		}
		if place, err := s.resolve(operand); s.check(err) {
			s.check(do(place))
		}
	}
}

func (s *Session) resolve(operand string) (Place, error) {
	if !client.IsURL(operand) {
		return Place{tree: host{}, name: operand, label: operand}, nil
	}
	url, err := client.ParseURL(operand)
	if err != nil {
		return Place{}, printable(err)
	}
	url.Path = path.Clean(url.Path)
	parent := url
	parent.Path = path.Dir(url.Path)

	// Exports may nest, so any directory may be the top of another. Other files cannot.
	place, known := s.exportOf[url]
	if dir, ok := s.exportOf[parent]; ok && !known {
		place = dir.child(path.Base(url.Path))
		info, err := place.tree.Lstat(place.name)
		known = err == nil && !info.IsDir() || errors.Is(err, fs.ErrNotExist)
	}
	if !known {
		server := client.URL{Host: url.Host, Port: url.Port}
		if err := s.silent[server]; err != nil {
			return Place{}, err
		}
		if place, err = s.mount(operand); err != nil {
			if errors.Is(err, sunrpc.ErrTimeout) {
				s.silent[server] = printable(err)
			}
			return Place{}, printable(err)
		}
		s.exportOf[url] = place
		if place.name != "." {
			s.exportOf[parent] = place.parent()
		}
	}
	place.label = operand
	return place, nil
}

// mount finds the export that holds url, and uses the client that it already has, if any.
func (s *Session) mount(url string) (Place, error) {
	c, name, err := client.DialExport(s.ctx, url, s.Client)
	if err != nil {
		return Place{}, err
	}
	name = path.Clean(name)
	i := slices.IndexFunc(s.exports, func(e *export) bool {
		a, b := e.URL(), c.URL()
		return strings.EqualFold(a.Host, b.Host) && a.Port == b.Port && a.Path == b.Path
	})
	if i >= 0 {
		if err := c.Close(); err != nil {
			return Place{}, fmt.Errorf("cannot close %s: %w", url, err)
		}
		return Place{tree: s.exports[i], name: name}, nil
	}
	e := &export{Client: c.WithContext(s.ctx), owner: c}
	s.exports = append(s.exports, e)
	if s.Mounted != nil {
		s.Mounted(len(s.exports))
	}
	return Place{tree: e, name: name}, nil
}
