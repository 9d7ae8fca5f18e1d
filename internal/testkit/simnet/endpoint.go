package simnet

import (
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

// endpoint is what all sockets share: an address, deadlines and a way to wait.
type endpoint struct {
	host   *Host
	local  netip.AddrPort
	wake   sync.Cond // on the network's lock
	closed bool

	readDeadline, writeDeadline time.Time
}

func (e *endpoint) init(host *Host, local netip.AddrPort) {
	e.host, e.local, e.wake.L = host, local, &host.network.mu
}

func (e *endpoint) lock()   { e.wake.L.Lock() }
func (e *endpoint) unlock() { e.wake.L.Unlock() }

func (e *endpoint) shut() {
	e.closed = true
	e.wake.Broadcast()
}

// check says why an operation with that deadline must stop, if it must.
func (e *endpoint) check(deadline time.Time) error {
	switch {
	case e.closed:
		return net.ErrClosed
	case reached(deadline):
		return os.ErrDeadlineExceeded
	}
	return nil
}

// wait sleeps until something changes, or until the first of the times that are not zero.
func (e *endpoint) wait(times ...time.Time) {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	if !first.IsZero() {
		defer time.AfterFunc(time.Until(first), func() {
			e.lock()
			defer e.unlock()
			e.wake.Broadcast()
		}).Stop()
	}
	e.wake.Wait()
}

// reached reports whether t has come. The zero time never does.
func reached(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

func (e *endpoint) SetDeadline(t time.Time) error {
	return e.set(t, &e.readDeadline, &e.writeDeadline)
}
func (e *endpoint) SetReadDeadline(t time.Time) error  { return e.set(t, &e.readDeadline) }
func (e *endpoint) SetWriteDeadline(t time.Time) error { return e.set(t, &e.writeDeadline) }

func (e *endpoint) set(t time.Time, deadlines ...*time.Time) error {
	e.lock()
	defer e.unlock()
	for _, deadline := range deadlines {
		*deadline = t
	}
	e.wake.Broadcast()
	return e.check(time.Time{})
}

// closeWith closes the endpoint and runs release, unless it is closed already.
func (e *endpoint) closeWith(release func()) error {
	e.lock()
	defer e.unlock()
	if e.closed {
		return net.ErrClosed
	}
	e.shut()
	release()
	return nil
}
