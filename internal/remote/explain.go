package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// mostListed is how many exports a message names, and how many clients of each.
const mostListed = 8

// plainError is a message for people, with a cause for programs.
type plainError struct {
	message string
	cause   error
}

func (e *plainError) Error() string { return e.message }
func (e *plainError) Unwrap() error { return e.cause }

func plain(cause error, format string, args ...any) error {
	return &plainError{fmt.Sprintf(format, args...), cause}
}

// explainAbsence says why none of the services that were tried is there.
func (f *finder) explainAbsence(tried []service, errs []error, served string) error {
	if served != "" {
		wanted := "NFS"
		if f.Protocol != Auto {
			wanted = string(f.Protocol)
		}
		if f.Transport != "" {
			wanted += " over " + f.Transport
		}
		return plain(errors.ErrUnsupported, "%s does not serve %s, only %s: choose one of those", f.Host, wanted, served)
	}
	for i, err := range errs {
		answer, ok := errors.AsType[*sunrpc.AcceptError](err)
		if !ok {
			continue
		}
		if answer.Status != sunrpc.ProgramMismatch {
			return plain(err, "port %d of %s is not an NFS server: check the port", tried[i].port, f.Host)
		}
		versions := fmt.Sprintf("versions %d to %d", answer.Low, answer.High)
		if answer.Low == answer.High {
			versions = fmt.Sprintf("version %d", answer.Low)
		}
		return plain(errors.ErrUnsupported, "%s serves only NFS %s: turn on version 3 there", f.Host, versions)
	}
	port := tried[0].port
	refused := slices.IndexFunc(errs, func(err error) bool { return errors.Is(err, syscall.ECONNREFUSED) })
	switch {
	case refused >= 0:
		return plain(errs[refused], "nothing is listening for NFS on port %d of %s: check that the server is running, and on which port", port, f.Host)
	case f.portmapper != nil:
		return plain(sunrpc.ErrTimeout, "%s has a portmapper, but NFS does not answer on port %d: check the server and its firewall", f.Host, port)
	case errors.Is(errs[0], context.DeadlineExceeded):
		return plain(sunrpc.ErrTimeout, "cannot reach %s: no answer on port %d; check the address, the network and any firewall", f.Host, port)
	}
	return plain(errs[0], "cannot reach %s: %v; check the address, the network and any firewall", f.Host, errs[0])
}

// explainRefusal says why a directory could not be mounted.
func (f *finder) explainRefusal(err error, exports []mount.Export) error {
	where := f.Host + ":" + text.Escape(f.Path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		advice := "check the path, and that the export allows this host"
		if !f.mayReservePort() {
			advice += `; if the server demands a reserved port, run as root or give the export the option "insecure"`
		}
		return plain(err, "the server refused to mount %s: %s%s", where, advice, listExports(exports))
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, vfs.ErrNotDir):
		return plain(vfs.ErrNotExist, "%s: no such directory on the server: check the path%s", where, listExports(exports))
	}
	return fmt.Errorf("cannot mount %s: %w", where, err)
}

// mayReservePort reports whether our calls come from a port below 1024.
func (f *finder) mayReservePort() bool {
	if f.Dial != nil {
		return false
	}
	const highestReserved = 1023
	conn, err := net.ListenPacket("udp", "127.0.0.1:"+strconv.Itoa(highestReserved))
	if err == nil {
		_ = conn.Close()
	}
	return !errors.Is(err, fs.ErrPermission)
}

func listExports(exports []mount.Export) string {
	if len(exports) == 0 {
		return ""
	}
	return ". It exports " + listSome(exports, func(e mount.Export) string {
		if len(e.Groups) == 0 {
			return text.Escape(e.Path)
		}
		return fmt.Sprintf("%s (to %s)", text.Escape(e.Path), listSome(e.Groups, func(g mount.Group) string { return text.Escape(g.Name) }))
	})
}

func listSome[T any](items []T, show func(T) string) string {
	var shown []string
	for _, item := range items[:min(len(items), mostListed)] {
		shown = append(shown, show(item))
	}
	list := strings.Join(shown, ", ")
	if len(items) > mostListed {
		list += fmt.Sprintf(" and %d more", len(items)-mostListed)
	}
	return list
}
