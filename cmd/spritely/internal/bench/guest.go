package bench

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// AndrewInGuest counts the calls of the Linux kernel's NFSv2 client, mounted with
// those further options. It works only inside lab/net; linux is the path of lab/linux.
func AndrewInGuest(ctx context.Context, linux, options string, remoteTemp bool) (Traffic, error) {
	const host, guest, marker = "192.0.2.1", "192.0.2.2", "@phase "
	w := Andrew()
	site, err := newSite(w, 1)
	if err != nil {
		return Traffic{}, err
	}
	defer site.close()
	if _, err := site.serve(host+":2049", guest); err != nil {
		return Traffic{}, err
	}

	script := fmt.Sprintf("set -e\nbusybox mount -i -t nfs -o vers=2,tcp,nolock,port=2049,mountport=2049,%s %s:/ /mnt\n", options, host)
	script += fmt.Sprintf("export LC_ALL=C SOURCE=/mnt/%s WORK=/mnt/%s\n", sourceDir, workDir(0))
	if remoteTemp {
		script += fmt.Sprintf("export TMPDIR=/mnt/%s\n", tempDir(0))
	}
	for _, p := range w.phases {
		script += fmt.Sprintf("echo %s%s\nsh -ec '%s'\n", marker, p.name, p.script)
	}
	job := filepath.Join(site.dir, "job")
	if err := os.WriteFile(job, []byte(script+"umount /mnt\n"), 0o644); err != nil {
		return Traffic{}, err
	}
	output, err := exec.CommandContext(ctx, linux, job).CombinedOutput()
	if err != nil {
		return Traffic{}, fmt.Errorf("the guest: %w: %s", err, output)
	}
	printed := make(map[string]string)
	for part := range strings.SplitSeq(string(output), marker) {
		name, text, _ := strings.Cut(part, "\n")
		printed[name] = text
	}
	return site.traffic(), w.check(ctx, filepath.Join(site.export(), workDir(0)), printed)
}
