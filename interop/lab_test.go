//go:build interop

package interop

import (
	"os"
	"os/exec"
	"testing"
)

// The recipes for locks, Kerberos and TLS work between two Linux guests.
// lab/check shows much more of them, but takes too long for every run.
func TestLabRecipes(t *testing.T) {
	t.Cleanup(func() { must(t, os.RemoveAll("/run/lab")) })
	// The KDC is a daemon, so it gets a process namespace that ends with the test.
	realm := start(t, exec.Command("unshare", "--pid", "--fork", "bash", "-ec", `trap exit TERM; ../lab/kdc; echo ready; sleep 600 & wait`))
	realm.awaitOutput("ready")
	run(t, "../lab/certs")

	var guests []*process
	for n, commands := range map[string]string{"2": "locks; kerberos; tls", "3": "LEASE=10 serve sec=sys:krb5p; kerberos; tls"} {
		start(t, exec.Command("../lab/linux", "../lab/peer.guest", n))
		guests = append(guests, start(t, exec.Command("../lab/on", n, commands)))
	}
	for _, guest := range guests {
		guest.wait()
	}
	locks := run(t, "../lab/on", "2", `for options in vers=3,sec=krb5p vers=4.2,xprtsec=mtls; do
		attach $options host3.lab.test:/srv
		echo $options $(lock wait /mnt/file 0 1)
		echo $options >>/mnt/file
		umount /mnt
	done`)
	wantLines(t, locks, "vers=3,sec=krb5p locked", "vers=4.2,xprtsec=mtls locked")
	wantLines(t, run(t, "../lab/on", "3", "cat /srv/file"), "vers=3,sec=krb5p", "vers=4.2,xprtsec=mtls")
}
