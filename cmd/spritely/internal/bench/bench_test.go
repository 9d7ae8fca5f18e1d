package bench

import (
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestTreeIsShapedLikeAndrews(t *testing.T) {
	tree := newTree()
	if files, size := len(tree.files), tree.size(); files != 70 || size < 180_000 || size > 240_000 {
		t.Errorf("got %d files and %d bytes, want 70 and about 200 KB", files, size)
	}
}

func TestWrongOutputFailsTheRun(t *testing.T) {
	for name, c := range map[string]struct {
		w      Workload
		script string
	}{
		"unsorted":      {Sort(8), `cp "$SOURCE/input" "$WORK/output"`},
		"nothing built": {Andrew(), `cp -R "$SOURCE"/. "$WORK"`},
	} {
		c.w.tools, c.w.phases = nil, []phase{{"Cheat", c.script}}
		if _, err := Run(t.Context(), "", c.w, Setup{Protocol: Local, Clients: 2}, 1); !errors.Is(err, errWrongOutput) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSortOnLocalDisk(t *testing.T) {
	if exec.Command("sort", "--batch-size=7", "--parallel=1", "/dev/null").Run() != nil {
		t.Skip("this sort lacks GNU's options")
	}
	result, err := Run(t.Context(), "", Sort(281), Setup{Protocol: Local, Clients: 2}, 3)
	if err != nil || len(result.Runs) != 3 || result.Seconds != result.Runs[1] || !slices.IsSorted(result.Runs) || result.Count() != 0 {
		t.Errorf("got %+v, %v; want the median of 3 runs, and no call", result, err)
	}
}

func TestMissingCompilerIsNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := Run(t.Context(), "", Andrew(), Setup{Protocol: Local, Clients: 1}, 1); err == nil || !strings.Contains(err.Error(), "needs cc") {
		t.Errorf("got %v", err)
	}
}
