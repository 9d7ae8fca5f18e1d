// Package exports reads the exports(5) file format.
//
// Defaults are those of exports(5): ro, sync, secure and root_squash. An option
// that the server cannot honour is an error, so that a file never grants more,
// or promises more, than its author meant.
package exports

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"github.com/spritely-nfs/spritely/internal/hosts"
)

// Limits on one file.
const (
	MaxFileSize = 4 << 20 // bytes
	MaxPath     = 1024    // bytes, the most that a MOUNT call can carry
	maxReports  = 20      // errors, and likewise warnings, that are spelled out
)

// File is a parsed exports file.
type File struct {
	Exports  []Export   // in order of first mention
	Warnings []*Problem // what is valid, but probably not what was meant
}

// Export is one directory and all the rules that the file gives for it.
type Export struct {
	Path  string // absolute and clean
	FSID  string // empty unless the file gives one
	Line  int    // of the first mention
	Rules []Rule
}

// Rule is what one client specification may do.
type Rule struct {
	Hosts                                             string
	ReadWrite, Async, Secure, NoRootSquash, AllSquash bool
	AnonUID, AnonGID                                  *uint32 // nil unless given
	NoReadDirPlus                                     bool
}

// Problem is an error or a warning, and where it is.
type Problem struct {
	File string
	Line int
	Err  error
}

func (p *Problem) Error() string { return fmt.Sprintf("%s:%d: %v", p.File, p.Line, p.Err) }
func (p *Problem) Unwrap() error { return p.Err }

// Load reads and parses the named file. See [Parse].
func Load(name string) (*File, error) {
	// Opening a pipe could block for ever, and a reload could not read it again.
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("exports file %s is not a regular file", name)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("cannot read the exports file: %w", err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, MaxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the exports file: %w", err)
	}
	return Parse(name, data)
}

// Parse parses the contents of a file. The name is only for messages. The error
// joins a [Problem] for each faulty entry.
func Parse(name string, data []byte) (*File, error) {
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("exports file %s is larger than %d MiB", name, MaxFileSize>>20)
	}
	p := parser{
		name: name, byPath: map[string]int{}, byFSID: map[string]string{}, granted: map[grant]granting{},
	}
	source, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("exports file %s: %w", name, err)
	}
	for s := (scanner{rest: source, line: 1}); s.rest != "" && len(p.errs) < maxReports; {
		words, err := s.entry()
		if err != nil {
			p.errs = append(p.errs, &Problem{name, s.faultLine, err})
		} else if len(words) > 0 {
			if problem := p.entry(words); problem != nil {
				p.errs = append(p.errs, problem)
			}
		}
	}
	if len(p.errs) > 0 {
		return nil, errors.Join(p.errs...)
	}
	return &p.file, nil
}

type parser struct {
	name    string
	file    File
	errs    []error
	byPath  map[string]int    // index in file.Exports
	byFSID  map[string]string // path
	granted map[grant]granting
}

type grant struct{ path, hosts string }

type granting struct {
	options options
	line    int
}

func (p *parser) warn(at word, format string, args ...any) {
	if len(p.file.Warnings) < maxReports {
		p.file.Warnings = append(p.file.Warnings, &Problem{p.name, at.line, fmt.Errorf(format, args...)})
	}
}

// entry parses a path followed by default options and clients.
func (p *parser) entry(words []word) *Problem {
	export, err := p.export(words[0])
	if err != nil {
		return &Problem{p.name, words[0].line, err}
	}
	defaults := options{secure: true}
	var last *word // the latest client
	for _, w := range words[1:] {
		if list, ok := strings.CutPrefix(w.text, "-"); ok {
			err = defaults.apply(list)
		} else {
			err = p.client(export, w, last, defaults)
			last = &w
		}
		if err != nil {
			return &Problem{p.name, w.line, err}
		}
	}
	end := words[len(words)-1]
	if last == nil {
		p.warn(end, "no host is named, so %q is exported to everyone; write * if that is meant", export.Path)
		if err := p.add(export, "*", defaults, end.line); err != nil {
			return &Problem{p.name, end.line, err}
		}
	} else if strings.HasPrefix(end.text, "-") {
		return &Problem{p.name, end.line, fmt.Errorf("default options %q apply to no host: put them before the hosts", end.text)}
	}
	return nil
}

// export finds or adds the export that a word names.
func (p *parser) export(w word) (*Export, error) {
	switch {
	case strings.HasPrefix(w.text, "“"), strings.HasPrefix(w.text, "‘"), strings.HasPrefix(w.text, "'"):
		return nil, errors.New(`quote a path with straight double quotes (")`)
	case len(w.text) > MaxPath:
		return nil, fmt.Errorf("the path is longer than %d bytes", MaxPath)
	case !path.IsAbs(w.text):
		return nil, fmt.Errorf(`%q is not an absolute path (to continue an entry, end the line before with \)`, w.text)
	case strings.Contains(w.text, "\x00"):
		return nil, fmt.Errorf("path %q holds a zero byte", w.text)
	}
	dir := path.Clean(w.text)
	i, ok := p.byPath[dir]
	if !ok {
		i = len(p.file.Exports)
		p.byPath[dir] = i
		p.file.Exports = append(p.file.Exports, Export{Path: dir, Line: w.line})
	}
	return &p.file.Exports[i], nil
}

// client parses HOSTS, HOSTS(OPTIONS) or (OPTIONS).
func (p *parser) client(export *Export, w word, previous *word, opts options) error {
	who, list, hasList := strings.Cut(w.text, "(")
	if hasList {
		list, closed := strings.CutSuffix(list, ")")
		if !closed || strings.ContainsAny(list, "()") {
			return fmt.Errorf("cannot read %q: write HOST(OPTION,...), with spaces between hosts", w.text)
		}
		if err := opts.apply(list); err != nil {
			return err
		}
	}
	switch {
	case who == "" && previous != nil && !strings.Contains(previous.text, "("):
		p.warn(w, "because of the space before it, %q applies to everyone, and %q gets the defaults; you probably mean %q",
			w.text, previous.text, previous.text+w.text)
		who = "*"
	case who == "":
		p.warn(w, "%q names no host, so it applies to everyone; write * before it if that is meant", w.text)
		who = "*"
	case strings.HasPrefix(who, "@"):
		return fmt.Errorf("netgroup %q is not supported: list its hosts or their network", who)
	case strings.HasPrefix(who, "gss/"):
		return fmt.Errorf("%q is not supported: the server has no Kerberos", who)
	case strings.ContainsAny(who, ",;"):
		return fmt.Errorf("cannot read %q: put spaces between hosts, and options in parentheses", who)
	case flags[who] != nil:
		return fmt.Errorf("%q is an option, not a host: write HOST(%s)", who, who)
	}
	if _, err := hosts.Parse(who); err != nil {
		return err
	}
	return p.add(export, who, opts, w.line)
}

func (p *parser) add(export *Export, hosts string, opts options, line int) error {
	if opts.fsid != "" {
		if export.FSID != "" && export.FSID != opts.fsid {
			return fmt.Errorf("%q already has fsid=%s: an export has one fsid for all hosts", export.Path, export.FSID)
		}
		if other, ok := p.byFSID[opts.fsid]; ok && other != export.Path {
			return fmt.Errorf("fsid=%s already belongs to %q: give each export its own", opts.fsid, other)
		}
		export.FSID, p.byFSID[opts.fsid] = opts.fsid, export.Path
		opts.fsid = ""
	}
	key := grant{export.Path, strings.ToLower(hosts)}
	if first, ok := p.granted[key]; ok {
		if first.options != opts {
			return fmt.Errorf("line %d exports %q to %q with other options: keep one of the two", first.line, export.Path, hosts)
		}
		return nil
	}
	p.granted[key] = granting{opts, line}
	export.Rules = append(export.Rules, opts.rule(hosts))
	return nil
}
