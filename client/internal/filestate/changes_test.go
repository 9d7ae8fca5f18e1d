package filestate

import "testing"

func TestChanges(t *testing.T) {
	c := ChangesSince(1)
	for i, step := range []struct {
		event    func()
		want     Freshness
		believes bool // a call that began at 5
	}{
		{func() {}, Current, true},
		{c.Begin, Changing, false},
		{func() { c.End(4) }, Current, true},
		{c.BeginAltering, Altering, false},
		{c.Outdate, Altering, false},
		{c.Altered, Outdated, false},
		{func() { c.End(4) }, Outdated, true},
		{c.Refreshed, Current, true},
		{func() { c.Overtake(6) }, Current, false},
	} {
		if step.event(); c.State() != step.want || c.Believes(5) != step.believes {
			t.Errorf("step %d: got %+v", i, c)
		}
	}
}

func TestAlone(t *testing.T) {
	var c Changes
	c.Begin()
	first := c.Alone(1)
	c.Begin()
	both := c.Alone(1)
	if c.End(3); !first || both || c.Alone(1) {
		t.Errorf("alone at first: %v, beside another: %v, after it: %v", first, both, c.Alone(1))
	}
}
