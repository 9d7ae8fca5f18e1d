//go:build compat

package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"
)

var (
	protocols         = []string{"nfs2", "nfs3", "snfs", "nqnfs"}
	coherentProtocols = protocols[2:]
)

const delayed = "a delayed write"

// eachMix tests each version's client with the other's server, on both transports.
func eachMix(t *testing.T, protocols []string, test func(t *testing.T, client, server version, protocol, transport string)) {
	for _, mix := range [][2]version{{released, today}, {today, released}} {
		for _, protocol := range protocols {
			for _, transport := range []string{"tcp", "udp"} {
				t.Run(fmt.Sprintf("%s client/%s/%s", mix[0].name, protocol, transport), func(t *testing.T) {
					test(t, mix[0], mix[1], protocol, transport)
				})
			}
		}
	}
}

// checkWork does everyday work, and judges it by the server's own disk.
func checkWork(t *testing.T, client version, s *site, protocol, transport string) error {
	t.Helper()
	flags := []string{"--proto", protocol, "--transport", transport, "--recovery-dir", t.TempDir()}
	usage, err := client.try(append([]string{"df", "--json", s.url("")}, flags...)...)
	if err != nil {
		return err
	}
	var used struct{ Protocol string }
	if err := json.Unmarshal([]byte(usage), &used); err != nil || used.Protocol != protocol {
		return fmt.Errorf("the client fell back from %s: %s", protocol, usage)
	}

	tree, back := sampleTree(t, 50), t.TempDir()+"/back"
	for _, args := range [][]string{
		{"cp", "-a", tree, s.url("first")},
		{"mkdir", s.url("dir")},
		{"mv", s.url("first"), s.url("dir/moved")},
		{"cp", "-a", s.url("dir/moved"), back},
	} {
		if _, err := client.try(slices.Concat(args, flags)...); err != nil {
			return err
		}
	}
	if err := errors.Join(holdsTree(s.dir+"/dir/moved", tree), holdsTree(back, tree)); err != nil {
		return err
	}
	if _, err := client.try(append([]string{"rm", "-r", s.url("dir")}, flags...)...); err != nil {
		return err
	}
	if left, err := os.ReadDir(s.dir); err != nil || len(left) > 0 {
		return errors.Join(err, fmt.Errorf("the export still holds %v", left))
	}
	return nil
}

func TestWork(t *testing.T) {
	t.Parallel()
	eachMix(t, protocols, func(t *testing.T, client, server version, protocol, transport string) {
		s := newSite(t, 0)
		server.serve(t, s)
		must(t, checkWork(t, client, s, protocol, transport))
	})
}

func TestWorkBites(t *testing.T) {
	t.Parallel()
	s := newSite(t, 0)
	s.args = []string{s.dir}
	today.serve(t, s)
	wantFailure(t, checkWork(t, released, s, "nqnfs", "tcp"), "read-only")
}

// delayWrite writes through the mount at dir, and requires that the server has not got the data yet.
func delayWrite(t *testing.T, s *site, dir string) error {
	t.Helper()
	writeFile(t, dir+"/shared", delayed)
	if readFile(t, s.dir+"/shared") != "" {
		return errors.New("the write was not delayed")
	}
	return nil
}

func (v version) checkDelayedWrite(s *site, flags ...string) error {
	got, err := v.try(append([]string{"cat", s.url("shared")}, flags...)...)
	if err == nil && got != delayed {
		err = fmt.Errorf("another client read %q, not the delayed write", got)
	}
	return err
}

// checkRecalls has other take a write and then a cached read from the mount at dir.
// It waits for less than the mount's lease, so only an answered recall will do.
func checkRecalls(t *testing.T, s *site, dir string, other version, protocol string) error {
	t.Helper()
	flags := []string{"--proto", protocol, "--timeout", "15s"}
	if err := delayWrite(t, s, dir); err != nil {
		return err
	}
	if err := other.checkDelayedWrite(s, flags...); err != nil {
		return err
	}
	if _, err := other.try(append([]string{"rm", s.url("shared")}, flags...)...); err != nil {
		return err
	}
	if _, err := os.Stat(dir + "/shared"); !errors.Is(err, os.ErrNotExist) {
		return errors.Join(err, errors.New("the mount still shows a file that another client removed"))
	}
	return nil
}

func TestRecall(t *testing.T) {
	t.Parallel()
	eachMix(t, coherentProtocols, func(t *testing.T, client, server version, protocol, transport string) {
		for _, other := range []version{released, today} {
			for _, otherProtocol := range protocols {
				s := newSite(t, 0)
				serving := server.serve(t, s)
				dir, mounted := client.mount(t, s, "--proto", protocol, "--transport", transport, "--lease-term", "1m")
				if err := checkRecalls(t, s, dir, other, otherProtocol); err != nil {
					t.Fatalf("against the %s %s client: %v", other.name, otherProtocol, err)
				}
				must(t, mounted.end(syscall.SIGTERM))
				must(t, serving.end(syscall.SIGTERM))
			}
		}
	})
}

func TestRecallBites(t *testing.T) {
	t.Parallel()
	s := newSite(t, 0)
	today.serve(t, s)
	// A second server of the same directory knows of nothing to recall.
	unaware := &site{address: newAddress(), state: t.TempDir(), dir: s.dir, args: s.args}
	today.serve(t, unaware)
	dir, _ := released.mount(t, s, "--proto", "nqnfs")
	wantFailure(t, checkRecalls(t, unaware, dir, released, "nqnfs"), "not the delayed write")

	s = newSite(t, 0)
	today.serve(t, s)
	dir, _ = released.mount(t, s, "--proto", "nfs3")
	wantFailure(t, checkRecalls(t, s, dir, released, "nqnfs"), "not delayed")
}
