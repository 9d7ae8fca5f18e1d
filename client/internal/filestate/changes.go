package filestate

// Freshness is how the client's own calls have left the attributes that it has.
type Freshness uint8

// The states, of which a later one hides an earlier.
const (
	Current  Freshness = iota
	Changing           // a call is doing to the file what the cache shows already
	Outdated           // one has done so, and did not say with what outcome
	Altering           // a call is doing what the cache does not show yet
)

// Changes follows the client's own calls that change one file. Its moments are numbers
// in the order of all the client's calls. The zero value is Current.
type Changes struct {
	underWay int
	altering bool
	outdated bool
	floor    uint64
}

// ChangesSince returns the state of a file of which no call before that moment may be believed.
func ChangesSince(moment uint64) Changes { return Changes{floor: moment} }

// State returns the state.
func (c *Changes) State() Freshness {
	switch {
	case c.altering:
		return Altering
	case c.outdated:
		return Outdated
	case c.underWay > 0:
		return Changing
	}
	return Current
}

// UnderWay returns how many calls are changing the file.
func (c *Changes) UnderWay() int { return c.underWay }

// Floor returns the moment before which no call may be believed. It moves with each change.
func (c *Changes) Floor() uint64 { return c.floor }

// Believes reports whether a call that began at that moment can tell how the file
// stands, which it cannot if it overlapped a change.
func (c *Changes) Believes(began uint64) bool { return c.underWay == 0 && began > c.floor }

// Alone reports whether the change that began at that moment has overlapped no other.
func (c *Changes) Alone(began uint64) bool { return c.underWay == 1 && began > c.floor }

// Begin starts a change.
func (c *Changes) Begin() { c.underWay++ }

// BeginAltering starts a change that the cache does not show. Those go one at a time.
func (c *Changes) BeginAltering() { c.underWay, c.altering = c.underWay+1, true }

// Altered says that the cache shows it now, or that it failed. End must follow.
func (c *Changes) Altered() { c.altering = false }

// End ends a change.
func (c *Changes) End(now uint64) { c.underWay, c.floor = c.underWay-1, now }

// Overtake says that no answer now on its way may be believed.
func (c *Changes) Overtake(now uint64) { c.floor = now }

// Outdate says that the attributes have changed in a way that is not known.
func (c *Changes) Outdate() { c.outdated = true }

// Refreshed says that new attributes have been taken in.
func (c *Changes) Refreshed() { c.outdated = false }
