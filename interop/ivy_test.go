//go:build interop

package interop

import (
	"fmt"
	"testing"
)

func TestLinuxWorkoutOnIvy(t *testing.T) {
	for _, version := range []int{2, 3} {
		t.Run(fmt.Sprintf("v%d", version), func(t *testing.T) {
			options := fmt.Sprintf("vers=%d,tcp", version)
			serve(t, "--ivy", tempDir(t), "--participant", "alpha", "--rw", "--no-root-squash", "--allow", labNetwork)
			output := guest(t, fmt.Sprintf("SHARE=%s:/ MOUNTS=%s\n%s", host, options, readFile(t, "../lab/workout.guest")))
			wantLines(t, output, "ok "+options)
		})
	}
}
