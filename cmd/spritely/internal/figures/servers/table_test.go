package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestInterleaveRotatesAndDropsTheFirstRound(t *testing.T) {
	var turns float64
	got, err := interleave(2, 2, func(int) (float64, error) { turns++; return turns, nil })
	if want := [][]float64{{4, 5}, {3, 6}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestVerdictIsOnTheMedianOfRatios(t *testing.T) {
	for g, verdict := range map[goal]string{atLeast(2): "met", atLeast(3): "**missed**", atMost(2): "met", atMost(1): "**missed**", under(2): "**missed**"} {
		table := newTable("a", "b", "c")
		table.compare("x", [][]float64{{2, 30, 40}, {1, 30, 10}}, g)
		if got := table.String(); !strings.Contains(got, "| x | 30.0 | 10.0 | – | 2.00 (1.00–4.00) |") || !strings.HasSuffix(got, "| "+verdict+" |\n") {
			t.Errorf("%v gives\n%s", g, got)
		}
	}
}

func TestEverySectionRewritesItsOwnPart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "page")
	text, err := os.ReadFile("../../../../../" + page)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, text, 0o644); err != nil {
		t.Fatal(err)
	}
	for _, s := range append(sections, section{name: "machine"}) {
		if err := rewrite(file, s.name, "rewritten!\n"); err != nil {
			t.Error(err)
		}
	}
	if text, _ = os.ReadFile(file); strings.Count(string(text), "rewritten!") != len(sections)+1 {
		t.Errorf("got\n%s", text)
	}
	if rewrite(file, "absent", "") == nil {
		t.Error("a missing marker went unnoticed")
	}
}
