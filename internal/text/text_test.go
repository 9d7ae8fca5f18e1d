package text

import "testing"

func TestEscapeAndShellWord(t *testing.T) {
	for _, c := range []struct{ in, escaped, word string }{
		{"", "", "''"},
		{"h:/srv/a-1", "h:/srv/a-1", "h:/srv/a-1"},
		{"a café's $x b", "a café's $x b", `'a café'\''s $x b'`},
		{"\x1b[2J\n", `\x1b[2J\n`, `$'\033\1332J\012'`},
		{"a\xff\\xff", `a\xff\\xff`, `$'a\377\134xff'`},
		{"\u202e", `\u202e`, `$'\342\200\256'`},
	} {
		if got := Escape(c.in); got != c.escaped {
			t.Errorf("Escape(%q) = %s, want %s", c.in, got, c.escaped)
		}
		if got := ShellWord(c.in); got != c.word {
			t.Errorf("ShellWord(%q) = %s, want %s", c.in, got, c.word)
		}
	}
}
