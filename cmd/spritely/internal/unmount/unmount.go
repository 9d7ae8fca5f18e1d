// Package unmount lets umount wait for a mount's write-back. Linux does not tell a FUSE
// process of an unmount until it is over, and a shutdown goes on as soon as umount returns.
//
// The mount's process listens on a socket that is named after its device. The helper of
// umount connects, is greeted with a byte, unmounts, and sends a byte. The answer is a byte,
// and then the text of the error if there was one.
package unmount

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// maxWaiters is how many may wait at once. Others are hung up on.
	maxWaiters = 16

	maxAnswer = 64 << 10

	// endPatience is how long the kernel may take to end a mount that nothing else holds.
	endPatience = time.Second
)

// Listen answers those who unmount dir, until ended is closed. They wait for the outcome
// that is given to tell, which can be called even if Listen failed. If the mount lives on
// elsewhere, as in a container, they wait for flush instead.
func Listen(dir string, ended <-chan struct{}, flush func() error) (tell func(error), err error) {
	listener, err := listen(dir)
	if listener == nil {
		return func(error) {}, err
	}
	return serve(listener, ended, flush), nil
}

// waiters is the connections of those who are unmounting.
type waiters struct {
	mu    sync.Mutex
	conns map[net.Conn]struct{}
}

func serve(listener net.Listener, ended <-chan struct{}, flush func() error) (tell func(error)) {
	w := &waiters{conns: make(map[net.Conn]struct{})}
	go func() {
		<-ended
		_ = listener.Close() // the next mount may get the same device
	}()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if !isTrusted(conn) || !w.add(conn) {
				_ = conn.Close()
				continue
			}
			go w.attend(conn, ended, flush)
		}
	}()
	return func(err error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		for conn := range w.conns {
			answer(conn, err)
		}
	}
}

func (w *waiters) add(conn net.Conn) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.conns) == maxWaiters {
		return false
	}
	w.conns[conn] = struct{}{}
	return true
}

func (w *waiters) attend(conn net.Conn, ended <-chan struct{}, flush func() error) {
	_, err := conn.Write([]byte{0})
	if err == nil {
		_, err = conn.Read(make([]byte, 1)) // fails if the unmount did
	}
	if err == nil {
		select {
		case <-ended:
			return
		case <-time.After(endPatience):
			err = flush()
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.conns, conn)
	answer(conn, err)
}

func answer(conn net.Conn, err error) {
	text := "\x00"
	if err != nil {
		text += err.Error()
	}
	// An answer that is lost tells the waiter that the outcome is unknown.
	_ = conn.SetWriteDeadline(time.Now().Add(endPatience))
	_, _ = io.WriteString(conn, text[:min(len(text), maxAnswer)])
	_ = conn.Close()
}

// Watch is called before dir is unmounted, and wait after. That returns the outcome of the
// write-back, or nil at once if the mount's process is not there to ask.
func Watch(dir string) (wait func() error) {
	conn := dial(dir)
	if conn == nil {
		return func() error { return nil }
	}
	return watch(conn)
}

func watch(conn net.Conn) (wait func() error) {
	// Without the greeting, the process might end before it had noticed us.
	const patience = 5 * time.Second
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	_, unheard := conn.Read(make([]byte, 1))
	_ = conn.SetReadDeadline(time.Time{})
	return func() error {
		defer conn.Close()
		if unheard != nil {
			return errors.New("its process does not answer")
		}
		_, _ = conn.Write([]byte{0}) // it may have answered already
		text, _ := io.ReadAll(io.LimitReader(conn, maxAnswer))
		switch len(text) {
		case 0:
			return errors.New("its process died")
		case 1:
			return nil
		}
		return errors.New(string(text[1:]))
	}
}
