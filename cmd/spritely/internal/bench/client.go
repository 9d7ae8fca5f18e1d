package bench

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// endlessDelay outlasts any run.
const endlessDelay = 1000 * time.Hour

// client is one workstation.
type client struct {
	site    *site
	number  int
	root    string            // where it sees the export
	printed map[string]string // by phase

	process *exec.Cmd // nil unless mounted
	log     bytes.Buffer
}

func (c *client) mount(ctx context.Context, program, address string, setup Setup) error {
	c.root = filepath.Join(c.site.dir, fmt.Sprintf("mount%d", c.number))
	if err := os.Mkdir(c.root, 0o755); err != nil {
		return err
	}
	process := exec.Command(program, "mount", "nfs://"+address+"/", c.root,
		"--proto", setup.Protocol, "--transport", "tcp", "--recovery-dir", filepath.Join(c.site.dir, "recovered"))
	if setup.Endless {
		process.Args = append(process.Args, "--write-delay", endlessDelay.String())
	}
	// A group of its own keeps Ctrl-C from it: a second signal would make it give up.
	process.Stderr, process.SysProcAttr = &c.log, &syscall.SysProcAttr{Setpgid: true}
	stdout, err := process.StdoutPipe()
	if err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil { // it prints a line once it has mounted
		return fmt.Errorf("mounting: %w: %s", process.Wait(), bytes.TrimSpace(c.log.Bytes()))
	}
	c.process = process
	return ctx.Err()
}

// unmount returns when the delayed writes are on the server's disk.
func (c *client) unmount() error {
	process := c.process
	if process == nil {
		return nil
	}
	c.process = nil
	_ = process.Process.Signal(syscall.SIGTERM) // if it has died, Wait says how
	if err := process.Wait(); err != nil {
		return fmt.Errorf("unmounting: %w: %s", err, bytes.TrimSpace(c.log.Bytes()))
	}
	return nil
}

// environment has nothing of the user's but PATH, so that CFLAGS and the like change no run.
func (c *client) environment(w Workload, setup Setup) []string {
	data, temp := c.root, c.site.local()
	if w.localData {
		data = c.site.local()
	}
	if setup.RemoteTemp {
		temp = c.root
	}
	return []string{
		"PATH=" + os.Getenv("PATH"), "LC_ALL=C",
		"SOURCE=" + filepath.Join(data, sourceDir),
		"WORK=" + filepath.Join(data, workDir(c.number)),
		"TMPDIR=" + filepath.Join(temp, tempDir(c.number)),
	}
}

func (c *client) run(ctx context.Context, p phase, environment []string) error {
	var stderr bytes.Buffer
	shell := exec.CommandContext(ctx, "sh", "-ec", p.script)
	shell.Dir, shell.Env, shell.Stderr = c.site.dir, environment, &stderr
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	output, err := shell.Output()
	if err != nil {
		return fmt.Errorf("%s: %w: %s", p.name, err, bytes.TrimSpace(stderr.Bytes()))
	}
	c.printed[p.name] = string(output)
	return nil
}
