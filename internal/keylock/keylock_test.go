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
