package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// interleave gives each of n contestants one turn a round, with another going first each
// time, after a round that is not counted. It returns each one's figures.
func interleave(n, rounds int, turn func(i int) (float64, error)) ([][]float64, error) {
	figures := make([][]float64, n)
	for round := range rounds + 1 {
		for place := range n {
			i := (round + place) % n
			figure, err := turn(i)
			if err != nil {
				return nil, err
			}
			if round > 0 {
				figures[i] = append(figures[i], figure)
			}
		}
	}
	return figures, nil
}

func median(figures []float64) float64 {
	sorted := slices.Sorted(slices.Values(figures))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// goal is a bound on a figure.
type goal struct {
	relation string
	bound    float64
}

func atLeast(bound float64) goal { return goal{"at least", bound} }
func atMost(bound float64) goal  { return goal{"at most", bound} }
func under(bound float64) goal   { return goal{"under", bound} }

// judge returns the cells for the goal and the verdict.
func (g goal) judge(figure float64) []string {
	verdict := "**missed**"
	if map[string]bool{"at least": figure >= g.bound, "at most": figure <= g.bound, "under": figure < g.bound}[g.relation] {
		verdict = "met"
	}
	return []string{fmt.Sprintf("%s %g", g.relation, g.bound), verdict}
}

// table is a Markdown table with a column for each contestant.
type table struct {
	strings.Builder
	contestants int
}

func newTable(contestants ...string) *table {
	t := &table{contestants: len(contestants)}
	t.row(slices.Concat([]string{""}, contestants, []string{"Ratio (range)", "Goal", ""}))
	t.WriteString("|---|" + strings.Repeat("--:|", len(contestants)+1) + "---|---|\n")
	return t
}

func (t *table) row(cells []string) { t.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

func (t *table) medians(label string, figures [][]float64) []string {
	cells := slices.Repeat([]string{"–"}, 1+t.contestants)
	cells[0] = label
	for i, f := range figures {
		cells[1+i] = fmt.Sprintf("%.1f", median(f))
	}
	return cells
}

// compare adds a row that judges the median, over the rounds, of the first contestant's
// figure divided by the second's.
func (t *table) compare(label string, figures [][]float64, g goal) {
	ratios := make([]float64, len(figures[0]))
	for i := range ratios {
		ratios[i] = figures[0][i] / figures[1][i]
	}
	ratio := fmt.Sprintf("%.2f (%.2f–%.2f)", median(ratios), slices.Min(ratios), slices.Max(ratios))
	t.row(slices.Concat(t.medians(label, figures), []string{ratio}, g.judge(median(ratios))))
}

// bound adds a row that judges the first contestant's own figure.
func (t *table) bound(label string, figures [][]float64, g goal) {
	t.row(slices.Concat(t.medians(label, figures), []string{"–"}, g.judge(median(figures[0]))))
}

// rewrite replaces what lies between a pair of markers in a file.
func rewrite(file, name, part string) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	begin, end := "<!-- make bench: "+name+" -->\n", "<!-- end -->"
	before, rest, _ := strings.Cut(string(text), begin)
	old, after, found := strings.Cut(rest, end)
	if !found || strings.Contains(old, "<!--") {
		return fmt.Errorf("%s lacks a marker of %s", file, name)
	}
	return os.WriteFile(file, []byte(before+begin+part+end+after), 0o644)
}
