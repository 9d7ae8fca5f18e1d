package keylock

import (
	"slices"
	"testing"
	"testing/synctest"
)

func TestWaitersTakeTurnsInOrderAndLeaveNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[string]
		var order []int
		table.Lock("key")
		for i := range 3 {
			go func() {
				table.Lock("key")
				defer table.Unlock("key")
				order = append(order, i)
			}()
			synctest.Wait()
		}
		table.Lock("other")
		table.Unlock("other")
		order = append(order, -1)
		table.Unlock("key")
		synctest.Wait()
		if !slices.Equal(order, []int{-1, 0, 1, 2}) || len(table.held) != 0 {
			t.Errorf("order %v, with %d keys left", order, len(table.held))
		}
	})
}

func TestBehindWaitsOnlyForThoseAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[string]
		if table.Behind("key") != nil {
			t.Error("a free key has a queue")
		}
		table.Lock("key")
		go table.Lock("key")
		synctest.Wait()
		middle := table.Behind("key")
		go table.Lock("key")
		synctest.Wait()
		last := table.Behind("key")
		for i, want := range [][2]bool{{false, false}, {true, false}, {true, true}} {
			table.Unlock("key")
			if got := [2]bool{isClosed(middle), isClosed(last)}; got != want {
				t.Errorf("after %d turns, closed are %v", i+1, got)
			}
		}
		if len(table.held) != 0 {
			t.Error("the key is still locked")
		}
	})
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
