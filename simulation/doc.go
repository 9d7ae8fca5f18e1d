// Package simulation holds tests only. They run the real server and clients through
// seeded faults on virtual time, and check that no cache was ever stale and no synced
// write lost. docs/testing.md describes them.
package simulation
