// Package filestate is what a client knows of one file, as three pure state machines.
// Events and the time go in, and states come out. They have no calls, locks or clock.
//
// [Right] is what the server lets the client do:
//
//	              Granted               Granted to write
//	Uncached ---------------> Reading ------------------> Writing
//	   ^  ^     Recalled, or     |                         |   ^
//	   |  +---- the term ends ---+-------------------------+   |
//	   |                                             Wrote |   | Saved
//	   | Saved          Recalled, or the term ends         v   |
//	   +------ Draining <--------------------------------- Dirty
//	   |        |    ^                                       |
//	   |   Lost |    | Reclaimed                             | Lost
//	   |        v    |                                       |
//	   +------- Lapsed <-------------------------------------+
//
// The end of the right to send counts as Lost.
//
// [Changes] is how the client's own calls bear on the attributes that it has.
//
// [Doubt] is what its unanswered calls may have done, by which it tells them from the
// writes of others.
package filestate
