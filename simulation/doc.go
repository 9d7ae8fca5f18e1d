// Package simulation holds tests only. They run the real server and clients through
// seeded faults on virtual time, and check that no cache was stale, no write lost or
// rescued without cause, no mtime wrong and no call stuck. docs/testing.md describes them.
package simulation
