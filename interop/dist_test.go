//go:build interop

package interop

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/spritely-nfs/spritely"

func TestDistPackage(t *testing.T) {
	dist, root := tempDir(t), tempDir(t)
	run(t, "make", "-C", "..", "dist", "DIST_TARGETS=linux/"+runtime.GOARCH, "DIST_DIR="+dist, "VERSION=v0.9.0-rc.1",
		"GOFLAGS=-trimpath=false") // so that the packages already compiled serve
	run(t, "env", "-C", dist, "sha256sum", "--check", "--strict", "SHA256SUMS")
	deb := filepath.Join(dist, "spritely_0.9.0~rc.1_"+trimmed(t, "dpkg", "--print-architecture")+".deb")
	for line := range strings.Lines(run(t, "dpkg-deb", "--contents", deb)) {
		if fields := strings.Fields(line); fields[1] != "root/root" || line[0] != 'l' && (line[5] == 'w' || line[8] == 'w') {
			t.Errorf("not root's alone: %s", line)
		}
	}

	writeFile(t, root+"/var/lib/dpkg/status", nil)
	dpkg := func(args ...string) {
		// Container images tell dpkg to leave out the docs, hence --path-include.
		run(t, "dpkg", append([]string{"--root", root, "--log", dist + "/log", "--force-script-chrootless", "--path-include=*"}, args...)...)
	}
	dpkg("--install", deb)
	binary, share := root+"/usr/bin/spritely", root+"/usr/share/"
	wantVersion(t, binary, "v0.9.0-rc.1")
	for path, text := range map[string]string{
		"bash-completion/completions/spritely":    "__start_spritely",
		"zsh/vendor-completions/_spritely":        "#compdef spritely",
		"fish/vendor_completions.d/spritely.fish": "complete -c spritely",
		"doc/spritely/README.md":                  "Spritely",
		"doc/spritely/docs/serving.md":            "# Serving",
		"doc/spritely/copyright":                  "Apache License",
		"spritely/wireshark/spritely.lua":         "Proto(",
	} {
		if !strings.Contains(string(readFile(t, share+path)), text) {
			t.Errorf("%s lacks %q", path, text)
		}
	}
	wantManPages(t, binary, share+"man/man1/")
	for _, name := range helperNames {
		if help := run(t, root+"/usr/sbin/"+name, "--help"); !strings.Contains(help, "mount(8) runs this") {
			t.Errorf("%s is not a helper:\n%s", name, help)
		}
	}

	build, licences := run(t, "go", "version", "-m", binary), string(readFile(t, share+"doc/spritely/copyright"))
	linked := regexp.MustCompile(`\tdep\t(\S+)\t(\S+)`).FindAllStringSubmatch(build, -1)
	if len(linked) == 0 || !strings.Contains(build, "CGO_ENABLED=0") || strings.Contains(build, "md2man") {
		t.Errorf("want modules, but neither cgo nor the man page generator:\n%s", build)
	}
	for _, dep := range linked {
		if !strings.Contains(licences, dep[1]+"@"+dep[2]) {
			t.Errorf("no licence for %s", dep[1])
		}
	}

	// A unit is enabled by a link to it.
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type() == fs.ModeSymlink && !slices.Contains(helperNames, entry.Name()) {
			t.Errorf("installing made the link %s", path)
		}
		return err
	}))

	// Run the unit's own commands, with their paths moved under root.
	unit := string(readFile(t, root+"/usr/lib/systemd/system/spritely.service"))
	setting := func(name string) string {
		_, rest, _ := strings.Cut(unit, "\n"+name+"=")
		value, _, _ := strings.Cut(rest, "\n")
		return value
	}
	first, second := tempDir(t), tempDir(t)
	exports := root + "/etc/spritely/exports"
	export := func(dir string) {
		writeFile(t, exports, append(readFile(t, exports), dir+" 127.0.0.1(ro,insecure)\n"...))
	}
	export(first)
	service := start(t, exec.Command("sh", "-c", "exec"+strings.ReplaceAll(" "+setting("ExecStart"), " /", " "+root+"/")))
	wantServed(t, service, first)
	export(second)
	run(t, "env", "MAINPID="+strconv.Itoa(service.cmd.Process.Pid), "sh", "-c", setting("ExecReload"))
	wantServed(t, service, second)
	service.stop()

	dpkg("--purge", "spritely")
	if _, err := os.Stat(root + "/usr"); err == nil {
		t.Error("purging left files in /usr")
	}
	if state, _ := os.ReadDir(root + "/var/lib/" + setting("StateDirectory")); len(state) == 0 {
		t.Error("no state in the unit's state directory")
	}
}

func TestDistGoInstall(t *testing.T) {
	const version = "v0.99.0"
	clone, dir := cloneWithoutTags(t), tempDir(t)
	run(t, "git", "-C", clone, "tag", version)
	run(t, "git", "config", "--file", dir+"/gitconfig", "url.file://"+clone+".insteadOf", "https://"+module)

	// In a mount namespace of its own, the real module cache becomes the proxy and an empty one
	// takes its place. So the made-up version vanishes, and what was compiled before still counts.
	install := exec.Command("unshare", "--mount", "sh", "-ec", `
		mkdir proxy
		mount --bind -o ro "$1/cache/download" proxy
		mount -t tmpfs tmpfs "$1"
		go install "$2"`, "sh", trimmed(t, "go", "env", "GOMODCACHE"), module+"/cmd/spritely@"+version)
	install.Dir = dir
	install.Env = append(os.Environ(), "GOBIN="+dir, "GOPROXY=file://"+dir+"/proxy", "GOPRIVATE="+module, "GOSUMDB=off",
		"GIT_CONFIG_GLOBAL="+dir+"/gitconfig", "GIT_ALLOW_PROTOCOL=file",
		"GODEBUG=goindex=0") // Go's index of packages assumes that a version never changes
	start(t, install).wait()
	wantVersion(t, dir+"/spritely", version)

	export := tempDir(t)
	wantServed(t, start(t, exec.Command(dir+"/spritely", "serve", export, "--state", dir+"/state")), export)
}

func TestDistVersion(t *testing.T) {
	wantVersion(t, spritely, `(unknown|v\d\S+)`)

	clone := cloneWithoutTags(t)
	git := func(args ...string) string { return trimmed(t, "git", append([]string{"-C", clone}, args...)...) }
	want := func(version string) {
		t.Helper()
		if got := trimmed(t, clone+"/packaging/version"); got != version {
			t.Errorf("the version is %q, want %q", got, version)
		}
	}
	commit := ".g" + git("rev-parse", "--short=12", "HEAD")
	want("v0.0.0+dev." + git("rev-list", "--count", "HEAD") + commit)
	git("tag", "v1.0.0-rc.1")
	want("v1.0.0-rc.1")
	git("tag", "v1.0.0")
	want("v1.0.0")
	writeFile(t, clone+"/new", nil)
	want("v1.0.0+dev.0" + commit + ".dirty")
	git("add", "new")
	git("-c", "user.name=test", "-c", "user.email=test@spritely.invalid", "commit", "--message", "Add a file")
	want("v1.0.0+dev.1.g" + git("rev-parse", "--short=12", "HEAD"))
	must(t, os.RemoveAll(clone+"/.git"))
	want("")
}

// cloneWithoutTags clones what is committed.
func cloneWithoutTags(t *testing.T) string {
	t.Helper()
	clone := tempDir(t)
	run(t, "git", "clone", "--no-tags", "--no-local", "..", clone)
	return clone
}

func trimmed(t *testing.T, name string, args ...string) string {
	t.Helper()
	return strings.TrimSpace(run(t, name, args...))
}

func wantVersion(t *testing.T, binary, pattern string) {
	t.Helper()
	if got := trimmed(t, binary, "--version"); !regexp.MustCompile(`^spritely version ` + pattern + ` \(go.+\)$`).MatchString(got) {
		t.Errorf("--version prints %q, want %s", got, pattern)
	}
}

// wantManPages requires a page for command and for each one that its help lists.
func wantManPages(t *testing.T, binary, dir string, command ...string) {
	t.Helper()
	name := strings.Join(append([]string{"spritely"}, command...), "-")
	if !strings.Contains(run(t, "zcat", dir+name+".1.gz"), ".SH SYNOPSIS") {
		t.Errorf("the page of %s has no synopsis", name)
	}
	_, list, found := strings.Cut(run(t, binary, append(slices.Clone(command), "--help")...), "Available Commands:\n")
	if !found && command == nil {
		t.Fatal("the help lists no commands")
	}
	list, _, _ = strings.Cut(list, "\n\n")
	for line := range strings.Lines(list) {
		if child := strings.Fields(line)[0]; child != "help" {
			wantManPages(t, binary, dir, append(slices.Clone(command), child)...)
		}
	}
}

// wantServed puts a file in dir and waits until libnfs reads it from the server.
func wantServed(t *testing.T, server *process, dir string) {
	t.Helper()
	writeFile(t, dir+"/file", []byte(dir))
	server.await("serving "+dir, func() bool {
		got, err := exec.Command("timeout", "5", "nfs-cat", "nfs://127.0.0.1"+dir+"/file").Output()
		return err == nil && string(got) == dir
	})
}
