package serve

import (
	"fmt"

	"github.com/spritely-nfs/spritely/server"
)

// hint names the flag or exports option that would permit a refused call.
func (o Options) hint(refusal server.Refusal) string {
	var flag, option string
	switch refusal.Reason {
	case server.HostNotAllowed:
		option = refusal.Client.Addr().WithZone("").String()
		flag = "--allow " + option
	case server.ReadOnlyExport:
		flag, option = "--rw", "rw"
	case server.RootSquashed:
		flag, option = "--no-root-squash", "no_root_squash"
	case server.UnreservedPort:
		option = "insecure" // only an exports file demands a reserved port
	}
	if o.ExportsFile == "" {
		return "to permit it, restart with " + flag
	}
	return fmt.Sprintf("to permit it, add %s to the export in %s and send SIGHUP", option, o.ExportsFile)
}
