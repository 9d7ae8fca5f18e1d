package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// SortSizes are the sizes of the Spritely NFS paper's inputs, in KiB.
var SortSizes = []int{281, 1408, 2816}

// MaxSortSize is the largest input, in KiB.
const MaxSortSize = 64 << 10

const sortLineLength = 64

// Sort returns an external sort of so many KiB. Only its temporary files are on the
// mount. The buffer and the width of a merge are so small that the paper's two larger
// inputs need more than one pass, and so temporary storage grows faster than the input.
func Sort(kib int) Workload {
	random := rand.New(rand.NewPCG(1989, 5))
	lines := make([]string, kib<<10/sortLineLength)
	for i := range lines {
		lines[i] = fmt.Sprintf("%016x %0*d\n", random.Uint64(), sortLineLength-18, i)
	}
	input := strings.Join(lines, "")
	slices.Sort(lines)
	sorted := strings.Join(lines, "")
	return Workload{
		Name:      fmt.Sprintf("sort %dK", kib),
		tools:     []string{"sort"},
		localData: true,
		phases:    []phase{{"Sort", `sort -S 160K --batch-size=7 --parallel=1 -T "$TMPDIR" -o "$WORK/output" "$SOURCE/input"`}},
		prepare:   func(source string) error { return os.WriteFile(filepath.Join(source, "input"), []byte(input), 0o644) },
		check: func(_ context.Context, work string, _ map[string]string) error {
			if output, err := os.ReadFile(filepath.Join(work, "output")); err != nil || string(output) != sorted {
				return fmt.Errorf("%w: it is not the input in order", errWrongOutput)
			}
			return nil
		},
	}
}
