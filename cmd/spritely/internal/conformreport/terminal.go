// Package conformreport writes the results of the conformance suite: for a terminal,
// as JSON, as JUnit XML, and as a capture of the checks that failed.
package conformreport

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spritely-nfs/spritely/conformance"
)

// printable escapes what could steer a terminal or spoil JSON or XML. It leaves
// backslashes alone, as most text from the wire is in quotes already.
func printable(s string) string {
	var out strings.Builder
	for i, r := range s {
		switch {
		case r == '\uFFFD' && !strings.HasPrefix(s[i:], "\uFFFD"):
			fmt.Fprintf(&out, `\x%02x`, s[i])
		case strconv.IsPrint(r):
			out.WriteRune(r)
		default:
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

func group(id string) string {
	first, _, _ := strings.Cut(id, ".")
	return first
}

// Failure describes a failed check.
func Failure(r conformance.Result) string {
	return fmt.Sprintf("FAIL %s over %s (%s, %s)\n  %s\n%s\n", r.ID, r.Transport, r.Level, r.Source, r.Title, details(r))
}

func details(r conformance.Result) string {
	m := r.Mismatch
	if m == nil {
		return "  " + printable(r.Reason) + "\n"
	}
	out := "  field:    " + printable(m.Field)
	if m.Offset >= 0 {
		out += fmt.Sprintf(", at offset %d (0x%x)", m.Offset, m.Offset)
	}
	out += fmt.Sprintf("\n  expected: %s\n  got:      %s\n", printable(m.Expected), printable(m.Got))
	if len(m.Sent) > 0 {
		out += fmt.Sprintf("  sent, %d bytes:\n%s", len(m.Sent), dump(m.Sent, -1))
	}
	if m.Offset >= 0 {
		out += fmt.Sprintf("  received, %d bytes:\n%s", len(m.Received), dump(m.Received, m.Offset))
	}
	return out
}

// dump shows the start of data as XDR words, and the lines around mark unless that is -1.
func dump(data []byte, mark int) string {
	const width, head, around = 16, 12, 2
	var out strings.Builder
	for line := 0; line*width < max(len(data), mark+1); line++ {
		if line >= head && (mark < 0 || max(line-mark/width, mark/width-line) > around) {
			if !strings.HasSuffix(out.String(), "    ...\n") {
				out.WriteString("    ...\n")
			}
			continue
		}
		var words, letters []byte
		for i, b := range data[min(line*width, len(data)):min((line+1)*width, len(data))] {
			if words = fmt.Appendf(words, "%02x", b); i%4 == 3 {
				words = append(words, ' ')
			}
			if b < ' ' || b > '~' {
				b = '.'
			}
			letters = append(letters, b)
		}
		fmt.Fprintf(&out, "    %04x  %-36s |%s|\n", line*width, words, letters)
		if column := mark % width; mark >= 0 && mark/width == line {
			indent := len(fmt.Sprintf("    %04x  ", line*width)) + 2*column + column/4
			fmt.Fprintf(&out, "%*s%s\n", indent, "", strings.Repeat("^^", 4-column%4))
		}
	}
	return out.String()
}

// tally counts results by outcome.
type tally map[conformance.Outcome]int

// Summary returns the skips, by reason, and a table of totals.
func Summary(results []conformance.Result) string {
	var groups, reasons []string
	byGroup, skipped := make(map[string]tally), make(map[string][]string)
	total, distinct, required := make(tally), make(map[string]bool), 0
	for _, r := range results {
		if byGroup[group(r.ID)] == nil {
			groups, byGroup[group(r.ID)] = append(groups, group(r.ID)), make(tally)
		}
		byGroup[group(r.ID)][r.Outcome]++
		total[r.Outcome]++
		distinct[r.ID] = true
		if r.Outcome == conformance.Fail && r.Level == conformance.Required {
			required++
		}
		if r.Outcome == conformance.Skip {
			reason := printable(r.Reason)
			if skipped[reason] == nil {
				reasons = append(reasons, reason)
			}
			skipped[reason] = append(skipped[reason], r.ID+"/"+r.Transport)
		}
	}
	var out strings.Builder
	for _, reason := range reasons {
		const most = 3
		ids, more := skipped[reason], ""
		if len(ids) > most {
			ids, more = ids[:most], fmt.Sprintf(" and %d more", len(ids)-most)
		}
		fmt.Fprintf(&out, "SKIP %d: %s\n  %s%s\n\n", len(skipped[reason]), reason, strings.Join(ids, ", "), more)
	}
	const row = "%-8s %5v %5v %5v\n"
	fmt.Fprintf(&out, row, "", "pass", "fail", "skip")
	byGroup["total"] = total
	for _, name := range append(groups, "total") {
		t := byGroup[name]
		fmt.Fprintf(&out, row, name, t[conformance.Pass], t[conformance.Fail], t[conformance.Skip])
	}
	fmt.Fprintf(&out, "\n%d checks, counted above once for each transport.\n", len(distinct))
	if failures := total[conformance.Fail]; failures > 0 {
		fmt.Fprintf(&out, "Failures: %d required by a specification, %d expected by real clients.\n", required, failures-required)
	}
	return out.String()
}
