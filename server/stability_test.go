package server

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/vfs"
)

// slowNode ends each Sync with what it is sent.
type slowNode struct {
	vfs.Node
	outcome chan error
}

func (n slowNode) Sync() error { return <-n.outcome }

func TestCommitLearnsOfALossThatAnotherSyncWasTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, node := newStability(new(keylock.Table[objectKey])), slowNode{outcome: make(chan error)}
		o, before, settled := &object{node: node, reference: reference{access: access{export: new(export)}}}, s.verifier.Load(), make(chan uint64)
		go func() { _ = s.sync(o) }()
		synctest.Wait()
		go func() { settled <- s.settledVerifier(o) }()
		synctest.Wait()
		node.outcome <- errors.New("bad sector")
		if <-settled == before {
			t.Error("the verifier hides the loss")
		}
		if synctest.Wait(); len(s.running) != 0 {
			t.Errorf("%d syncs are remembered after their end", len(s.running))
		}
	})
}
