//go:build interop

package interop

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
)

// transports are those of the kernel's mount options and of libtirpc's netids.
var transports = []string{"udp", "tcp"}

// startGuest boots Linux as 192.0.2.n and runs a bash script there, which ends
// at the first command that fails.
func startGuest(t *testing.T, n int, script string) *process {
	t.Helper()
	const strict = "set -euo pipefail\ntrap 'echo \"FAILED: $BASH_COMMAND\"' ERR\n"
	job := filepath.Join(t.TempDir(), "job")
	writeFile(t, job, []byte(strict+script+"\n"))
	return start(t, exec.Command("../lab/linux", job, fmt.Sprint(n)))
}

// guest runs a script that must succeed on 192.0.2.2, and returns its output.
func guest(t *testing.T, script string) string {
	t.Helper()
	return startGuest(t, 2, script).wait()
}

// mountScript is a guest's line that mounts this side's dir on /mnt.
func mountScript(dir, options string) string {
	return fmt.Sprintf("busybox mount -i -t nfs -o %s,nolock '%s:%s' /mnt\n", options, host, dir)
}
