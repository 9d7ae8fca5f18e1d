package unmount

import (
	"errors"
	"fmt"
	"net"
	"testing"
)

// start returns a way to connect to a mount's process, and its tell.
func start(t *testing.T, ended chan struct{}, flushed error) (connect func() net.Conn, tell func(error)) {
	listener, err := net.Listen("unix", "") // Linux picks an abstract address
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return func() net.Conn {
		conn, err := net.Dial("unix", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}, serve(listener, ended, func() error { return flushed })
}

func TestWaiterHearsOutcome(t *testing.T) {
	for _, want := range []error{nil, errors.New("the disk is full")} {
		ended := make(chan struct{})
		connect, tell := start(t, ended, errors.New("flushed"))
		wait := watch(connect())
		close(ended)
		tell(want)
		if got := wait(); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestMountThatLivesOnIsFlushed(t *testing.T) {
	connect, _ := start(t, make(chan struct{}), errors.New("flushed"))
	if err := watch(connect())(); fmt.Sprint(err) != "flushed" {
		t.Errorf("got %v, want the outcome of the flush", err)
	}
}

func TestWaitersAreLimited(t *testing.T) {
	connect, tell := start(t, make(chan struct{}), nil)
	var waits []func() error
	for range maxWaiters + 1 {
		waits = append(waits, watch(connect()))
	}
	tell(nil)
	for i, wait := range waits {
		if err := wait(); (err != nil) != (i == maxWaiters) {
			t.Errorf("waiter %d got %v", i, err)
		}
	}
}
