// Package testkit is the folder for the tools that tests and benchmarks share: a
// simulated network, a relay that delays and counts calls, and checks of codecs.
// No product may import them.
package testkit
