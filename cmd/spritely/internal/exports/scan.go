package exports

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// decode returns the text with \n line ends. Anything but UTF-16 is kept byte
// for byte, because that is how the host names files.
func decode(data []byte) (string, error) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte("\xff\xfe")), data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xfe\xff")), data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	source := string(data)
	if order != nil {
		if len(data)%2 != 0 {
			return "", errors.New("it begins as UTF-16 but has an odd length: save it as UTF-8")
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		source = string(utf16.Decode(units))
	}
	if strings.Contains(source, "\x00") {
		return "", errors.New("it holds zero bytes, so it is UTF-32 or not text: save it as UTF-8")
	}
	source = strings.TrimSuffix(source, "\x1a") // DOS end-of-file mark
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(source), nil
}

// word is a path, a -defaults list or a client, with quotes and escapes undone.
type word struct {
	text string
	line int
}

type scanner struct {
	rest      string
	line      int
	faultLine int // where the latest error began
}

// entry returns the words up to the end of a line that is not continued.
func (s *scanner) entry() ([]word, error) {
	var words []word
	for s.rest != "" {
		r, size := utf8.DecodeRuneInString(s.rest)
		switch {
		case r == '\n':
			s.rest = s.rest[1:]
			s.line++
			return words, nil
		case r == '#':
			s.skipToLineEnd()
		case isBlank(r), isInvisible(r):
			s.rest = s.rest[size:]
		case s.continuation():
		default:
			line := s.line
			text, err := s.word(len(words) == 0)
			if err != nil {
				s.faultLine = line
				return nil, err
			}
			words = append(words, word{text, line})
		}
	}
	return words, nil
}

// word reads one word. In a path, # and parentheses are ordinary characters;
// elsewhere parentheses hold a list together across spaces and continued lines.
func (s *scanner) word(isPath bool) (string, error) {
	var text strings.Builder
	var quoted, inList bool
scan:
	for s.rest != "" && s.rest[0] != '\n' {
		if b, ok := s.octal(); ok {
			text.WriteByte(b)
			continue
		}
		if s.continuation() {
			if !quoted && !inList && !strings.HasSuffix(text.String(), ",") {
				break
			}
			continue
		}
		r, size := utf8.DecodeRuneInString(s.rest)
		switch {
		case r == '"':
			quoted = !quoted
		case quoted:
			text.WriteString(s.rest[:size])
		case isBlank(r) && !inList, r == '#' && !isPath:
			break scan
		case isInvisible(r):
		default:
			if !isPath && (r == '(' || r == ')') {
				inList = r == '('
			}
			text.WriteString(s.rest[:size])
		}
		s.rest = s.rest[size:]
	}
	switch {
	case quoted:
		return "", errors.New(`a quote (") is not closed`)
	case inList:
		return "", errors.New("a parenthesis is not closed")
	}
	return text.String(), nil
}

// octal consumes an escape such as \040.
func (s *scanner) octal() (byte, bool) {
	if len(s.rest) < 4 || s.rest[0] != '\\' {
		return 0, false
	}
	n, err := strconv.ParseUint(s.rest[1:4], 8, 8)
	if err != nil {
		return 0, false
	}
	s.rest = s.rest[4:]
	return byte(n), true
}

// continuation consumes a backslash that ends a line, stray blanks after it included.
func (s *scanner) continuation() bool {
	after, ok := strings.CutPrefix(s.rest, `\`)
	if !ok {
		return false
	}
	after, ok = strings.CutPrefix(strings.TrimLeftFunc(after, isBlank), "\n")
	if !ok && after != "" {
		return false
	}
	if ok {
		s.line++
	}
	s.rest = after
	return true
}

func (s *scanner) skipToLineEnd() {
	end := strings.IndexByte(s.rest, '\n')
	if end < 0 {
		end = len(s.rest)
	}
	s.rest = s.rest[end:]
}

func isBlank(r rune) bool { return r != '\n' && unicode.IsSpace(r) }

// isInvisible reports byte-order marks and zero-width spaces. They are dropped,
// not read as blanks: a blank between a host and its options opens the export to all.
func isInvisible(r rune) bool { return r == '\ufeff' || r == '\u200b' || r == '\u2060' }
