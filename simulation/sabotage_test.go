package simulation

import (
	"testing"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
)

// sabotage breaks a promise on purpose, to show that the checker notices.
type sabotage string

const (
	plainReads     sabotage = "plain clients read"
	forgedRecalls  sabotage = "recalls are swallowed" // for clients on UDP
	muteWatches    sabotage = "watches are mute"
	hiddenEdits    sabotage = "edits keep the revision"
	phantomEdits   sabotage = "files seem changed"
	ignoredTimes   sabotage = "times cannot be set"
	throttledLinks sabotage = "links are slower than planned"
)

// touchAll makes the files seem changed, though nobody has written to them.
func (e *editor) touchAll() {
	for file := range files {
		node := e.backend.openOnHost(fileName(file))
		check(node.SetAttr(vfs.Changes{Modified: &vfs.NewTime{Now: true}}))
		node.Close()
	}
}

// TestCheckerBites runs plans that pass until they are sabotaged.
func TestCheckerBites(t *testing.T) {
	const tries = 10
	for _, test := range []struct {
		protocol client.Protocol
		sabotage sabotage
		breaks   string
	}{
		{client.NFS3, plainReads, notLinearizable},
		{client.NQNFS, forgedRecalls, notLinearizable},
		{client.SNFS, forgedRecalls, notLinearizable},
		{client.SNFS, muteWatches, notLinearizable},
		{client.NQNFS, hiddenEdits, overwritten},
		{client.NQNFS, phantomEdits, needlessRescue},
		{client.SNFS, ignoredTimes, wrongTime},
		{client.NQNFS, throttledLinks, tooSlow},
	} {
		t.Run(string(test.protocol)+" where "+string(test.sabotage), func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(tries) {
				plan := calmPlan(seed, test.protocol)
				plan.HostEdits, plan.Network.Loss = true, 0
				if r := simulate(t, plan); len(r.Problems) > 0 {
					t.Fatalf("with no sabotage: %s\n%s", r.summary(), narrate(t, plan).History)
				}
				if plan.Sabotage = test.sabotage; simulate(t, plan).broke(test.breaks) {
					return
				}
			}
			t.Errorf("none of %d runs had a problem of the kind %q", tries, test.breaks)
		})
	}
}
