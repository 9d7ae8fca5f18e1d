//go:build compat

package compat

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"go.etcd.io/bbolt"
)

// creator is a caller who is neither root nor the server's user.
var creator = []string{"--uid", "1000", "--gid", "1000", "--proto", "nfs3"}

// oldState is a state directory that the released server left.
type oldState struct {
	*site
	plain, hidden handles
}

func releasedState(t *testing.T) oldState {
	t.Helper()
	s := oldState{site: newSite(t, ordinaryUser)}
	must(t, os.Chmod(s.dir, 0o777))
	writeFile(t, s.dir+"/plain", "plain")
	// The server's user can enter this directory but not list it. So no search
	// finds the file, and its handle works only by the index that was saved.
	writeFile(t, s.dir+"/unlisted/hidden", "hidden")
	must(t, os.Chmod(s.dir+"/unlisted", 0o711))
	private := t.TempDir() + "/private"
	must(t, os.WriteFile(private, []byte("private"), 0o600))

	server := released.serve(t, s.site)
	s.plain, s.hidden = s.lookUp(t, "plain"), s.lookUp(t, "unlisted/hidden")
	released.run(t, append([]string{"cp", private, s.url("private")}, creator...)...)
	must(t, server.end(syscall.SIGTERM))
	return s
}

// check has today's server use the state twice, in case the first use converts it.
func (s oldState) check(t *testing.T) error {
	t.Helper()
	for range 2 {
		server, err := today.tryServe(t, s.site)
		if err != nil {
			return err
		}
		if err := s.checkHandles(t, s.plain, "plain"); err != nil {
			return fmt.Errorf("the key is lost: %w", err)
		}
		if err := s.checkHandles(t, s.hidden, "hidden"); err != nil {
			return fmt.Errorf("the index is lost: %w", err)
		}
		if _, err := today.try(append([]string{"cat", s.url("private")}, creator...)...); err != nil {
			return fmt.Errorf("the creator is forgotten: %w", err)
		}
		must(t, server.end(syscall.SIGTERM))
	}
	return nil
}

func TestState(t *testing.T) {
	t.Parallel()
	must(t, releasedState(t).check(t))
}

func TestStateBites(t *testing.T) {
	t.Parallel()
	for reason, damage := range map[string]func(*site){
		"the key is lost":          func(s *site) { must(t, os.Remove(s.state+"/state.db")) },
		"the index is lost":        func(s *site) { must(t, os.Remove(glob(t, s.state+"/index-*")[0])) },
		"the creator is forgotten": func(s *site) { s.dropTable(t, "creators") },
	} {
		s := releasedState(t)
		damage(s.site)
		wantFailure(t, s.check(t), reason)
	}
}

// checkTakeOver kills the released server while a client has a delayed write.
// Only the state directory tells today's server to wait for that write.
func checkTakeOver(t *testing.T, protocol string, between func(*site)) error {
	t.Helper()
	s := newSite(t, 0)
	server := released.serve(t, s)
	dir, _ := released.mount(t, s, "--proto", protocol, "--lease-term", "15s")
	if err := delayWrite(t, s, dir); err != nil {
		return err
	}
	_ = server.end(syscall.SIGKILL)
	between(s)
	today.serve(t, s)
	return today.checkDelayedWrite(s, "--proto", "nfs3", "--timeout", patience.String())
}

func TestTakeOver(t *testing.T) {
	t.Parallel()
	for _, protocol := range coherentProtocols {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			must(t, checkTakeOver(t, protocol, func(*site) {}))
		})
	}
}

func TestTakeOverBites(t *testing.T) {
	forget := func(s *site) { s.dropTable(t, "promises") }
	wantFailure(t, checkTakeOver(t, "nqnfs", forget), "not the delayed write")
}

// dropTable damages a state.db of the released format.
func (s *site) dropTable(t *testing.T, table string) {
	t.Helper()
	db, err := bbolt.Open(s.state+"/state.db", 0o600, &bbolt.Options{Timeout: patience})
	must(t, err)
	must(t, db.Update(func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte(table)) }))
	must(t, db.Close())
}
