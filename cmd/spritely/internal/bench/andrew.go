package bench

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// Andrew returns the five phases of the Andrew benchmark, on a generated C project.
// As in its modified form, files are scanned with find and ls, and read with grep and wc.
func Andrew() Workload {
	t := newTree()
	dirs := strings.Join(treeDirs, " ")
	return Workload{
		Name:  "andrew",
		tools: []string{"cc", "make", "ar", "mkdir", "cp", "find", "ls", "grep", "wc"},
		phases: []phase{
			{"MakeDir", `cd "$WORK"; mkdir ` + dirs},
			{"Copy", `cd "$SOURCE"; cp Makefile main.c "$WORK"; for dir in ` + dirs + `; do cp $dir/* "$WORK/$dir"; done`},
			{"ScanDir", `cd "$WORK"; find . -type f -exec ls -ln {} +`},
			{"ReadAll", `cd "$WORK"; find . -type f -exec grep -c unsigned {} +; find . -type f -exec wc {} +`},
			{"Make", `cd "$WORK"; make -s`},
		},
		prepare: t.write,
		check:   t.check,
	}
}

func (t tree) write(dir string) error {
	for name, text := range t.files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func (t tree) check(ctx context.Context, work string, printed map[string]string) error {
	for name, text := range t.files {
		if copied, err := os.ReadFile(filepath.Join(work, name)); err != nil || string(copied) != text {
			return fmt.Errorf("%w: the copy of %s is missing or differs", errWrongOutput, name)
		}
	}
	var listed int
	for line := range strings.Lines(printed["ScanDir"]) {
		if fields := strings.Fields(line); len(fields) > 4 {
			size, _ := strconv.Atoi(fields[4])
			listed += size
		}
	}
	if listed != t.size() {
		return fmt.Errorf("%w: ls saw %d bytes of %d", errWrongOutput, listed, t.size())
	}
	if !strings.Contains(printed["ReadAll"], fmt.Sprintf(" %d total", t.size())) {
		return fmt.Errorf("%w: wc did not count %d bytes", errWrongOutput, t.size())
	}
	answer, err := exec.CommandContext(ctx, filepath.Join(work, "program")).Output()
	if err != nil {
		return fmt.Errorf("%w: running the compiled program: %w", errWrongOutput, err)
	}
	if string(answer) != fmt.Sprintln(t.answer) {
		return fmt.Errorf("%w: the compiled program printed %q, not %d", errWrongOutput, answer, t.answer)
	}
	return nil
}
