// Package interop tests the spritely command against real peers: the Linux
// kernel, U-Boot, rpcbind, libtirpc and tshark.
//
// The tests have the build tag "interop" and run as root inside lab/net: use
// "make interop". They share that network's ports and guests, so none of them
// calls t.Parallel. docs/testing.md describes the harness.
package interop
