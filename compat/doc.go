// Package compat tests today's code against the release: its Go API, its command
// line and JSON, what it stored, and its client and server.
//
// The tests have the build tag "compat" and run as root inside lab/net: use
// "make compat". Each check returns an error, so that a test whose name ends in
// Bites can give it a broken subject. docs/testing.md lists them.
package compat
