package exports

import (
	"encoding/binary"
	"fmt"
	"path"
	"strings"
	"testing"
	"unicode/utf16"
)

// summary spells out whatever differs from the defaults of exports(5).
func summary(f *File) string {
	var b strings.Builder
	for _, e := range f.Exports {
		fmt.Fprintf(&b, "[%s]%s", e.Path, e.FSID)
		for _, r := range e.Rules {
			b.WriteString(" " + r.Hosts)
			names := []string{"rw", "async", "insecure", "root", "all", "noplus"}
			for i, on := range []bool{r.ReadWrite, r.Async, !r.Secure, r.NoRootSquash, r.AllSquash, r.NoReadDirPlus} {
				if on {
					b.WriteString("+" + names[i])
				}
			}
			if r.AnonUID != nil {
				fmt.Fprintf(&b, "+u%d", *r.AnonUID)
			}
			if r.AnonGID != nil {
				fmt.Fprintf(&b, "+g%d", *r.AnonGID)
			}
		}
	}
	return b.String()
}

var good = []struct{ source, want, warning string }{
	{"# nothing\n\n", "", ""},
	{"/a h", "[/a] h", ""},
	{"/a h(nordirplus)", "[/a] h+noplus", ""},
	{"/a//b/ h(rw,async,insecure,no_root_squash)", "[/a/b] h+rw+async+insecure+root", ""},
	{"/a h(all_squash,anonuid=0,anongid=-2)", "[/a] h+all+u0+g4294967294", ""},
	{"/a h(rw,ro,async,sync,all_squash,no_all_squash)", "[/a] h", ""},
	{"/a h(no_subtree_check,sec=sys,wdelay,,) i()", "[/a] h i", ""},
	{"/a -rw,async h i(ro) -sync j", "[/a] h+rw+async i+async j+rw", ""},
	{"/a *.l?b 10.0.0.0/8(rw) 10.1.0.0/255.255.0.0 fd00::/64(rw)", "[/a] *.l?b 10.0.0.0/8+rw 10.1.0.0/255.255.0.0 fd00::/64+rw", ""},
	{`"/my files/#1 (old)" h`, "[/my files/#1 (old)] h", ""},
	{`/my\040caf\303\251\042 h`, `[/my café"] h`, ""},
	{"/caf\xe9 h", "[/caf\xe9] h", ""},
	{"/a#b h(rw)# why \\\n/c i # j", "[/a#b] h+rw[/c] i", ""},
	{"/a\\\n h(rw, \\ \n async) \\\n\ti\\", "[/a] h+rw+async i", ""},
	{"/a -rw,\\\nasync h", "[/a] h+rw+async", ""},
	{"/a h\n/b i\n/a/ j(rw) H", "[/a] h j+rw[/b] i", ""},
	{"/a\u00a0h\u200b(rw)\u3000i", "[/a] h+rw i", ""},
	{"/a h(fsid=root) i\n/b h(fsid=0x10)", "[/a]0 h i[/b]16 h", ""},
	{"/a h(fsid=C4A1B2D3-0000-1111-2222-333344445555)", "[/a]c4a1b2d3000011112222333344445555 h", ""},
	{"\n/a h (rw)", "[/a] h *+rw", `x:2: because of the space before it, "(rw)" applies to everyone`},
	{"/a (rw)", "[/a] *+rw", "names no host"},
	{"/a -rw", "[/a] *+rw", "exported to everyone"},
}

func TestParse(t *testing.T) {
	for _, c := range good {
		f, err := Parse("x", []byte(c.source))
		if err != nil {
			t.Errorf("%q: %v", c.source, err)
			continue
		}
		if got := summary(f); got != c.want {
			t.Errorf("%q: got %q, want %q", c.source, got, c.want)
		}
		if got := fmt.Sprint(f.Warnings); !strings.Contains(got, c.warning) || (c.warning == "") != (f.Warnings == nil) {
			t.Errorf("%q: warnings %s, want %q", c.source, got, c.warning)
		}
	}
}

var bad = []struct{ source, want string }{
	{"/a h(sec=krb5)", `x:1: option "sec=krb5" is not supported`},
	{"/a h(sec=sys:krb5p)", "only sec=sys"},
	{"/a h(sec=none)", "only sec=sys"},
	{"#\n/a h \\\n i(crossmnt)", `x:3: option "crossmnt" is not supported`},
	{"/a h(xprtsec=tls)", "no TLS"},
	{"/a @lab", "netgroup"},
	{"/a gss/krb5(rw)", "Kerberos"},
	{"/a h(wr)\n/b h(RW)", "x:1: unknown option \"wr\"\nx:2: unknown option \"RW\": write it in lower case"},
	{"/a h(rw=1)", "unknown option"},
	{"/a h(anonuid=bob)", "needs a number"},
	{"/a h(anongid=-1)", "needs a number"},
	{"/a h(anonuid=4294967296)", "needs a number"},
	{"/a h(fsid=)", "fsid needs"},
	{"/a h(fsid=1) i(fsid=2)", "already has fsid=1"},
	{"/a h(fsid=1)\n/b h(fsid=1)", `x:2: fsid=1 already belongs to "/a"`},
	{"/a h\n/a h(rw)", "x:2: line 1 exports"},
	{"/a h\n i(rw)", `x:2: "i(rw)" is not an absolute path`},
	{"/a h -rw", "apply to no host"},
	{"/a h rw", "is an option"},
	{"/a h,i(rw)", "spaces between hosts"},
	{"/a h(rw),i(ro)", "spaces between hosts"},
	{"/a h(rw\n", "x:1: a parenthesis"},
	{"\"/a h\n", "x:1: a quote"},
	{"“/a b” h", "straight double quotes"},
	{`/a\000 h`, "zero byte"},
	{"/a 10.0.0.0/99", "10.0.0.0/99"},
	{"\xff\xfe\x00\x00/\x00\x00\x00", "UTF-32"},
	{"\xff\xfe/", "odd length"},
}

func TestErrors(t *testing.T) {
	huge := []struct{ source, want string }{
		{strings.Repeat("/a", MaxPath) + " h", "longer than"},
		{strings.Repeat("#", MaxFileSize+1), "larger than"},
	}
	for _, c := range append(huge, bad...) {
		if _, err := Parse("x", []byte(c.source)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %q", c.source, err, c.want)
		}
	}
}

func TestEncodings(t *testing.T) {
	const clean = "# boards\n/café h(rw) \\\n i\n/b j\n"
	wide := func(order binary.AppendByteOrder, s string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune(s)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, source := range []string{
		"\ufeff" + clean, crlf, crlf + "\x1a", strings.ReplaceAll(clean, "\n", "\r"),
		wide(binary.LittleEndian, "\ufeff"+crlf), wide(binary.BigEndian, "\ufeff"+clean),
		wide(binary.LittleEndian, clean), wide(binary.BigEndian, clean),
	} {
		f, err := Parse("x", []byte(source))
		if err != nil || summary(f) != "[/café] h+rw i[/b] j" || f.Exports[1].Line != 4 {
			t.Errorf("%q: got %+v, %v", source, f, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range good {
		f.Add([]byte(c.source))
	}
	for _, c := range bad {
		f.Add([]byte(c.source))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse("x", data)
		if err != nil {
			return
		}
		for _, e := range file.Exports {
			if !path.IsAbs(e.Path) || path.Clean(e.Path) != e.Path || len(e.Rules) == 0 {
				t.Fatalf("bad export %+v", e)
			}
			for _, r := range e.Rules {
				if r.Hosts == "" {
					t.Fatalf("rule without hosts in %+v", e)
				}
			}
		}
	})
}
