package fileops

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxDepth bounds a walk, as a server can make up directories without end.
const maxDepth = 256

var (
	errNotDir   = vfs.ErrNotDir
	errNeedsR   = errors.New("it is a directory: add -r")
	errSameFile = errors.New("the source and the destination are the same file")
	errLoop     = errors.New("the directory contains itself")
	errTooDeep  = fmt.Errorf("directories nest more than %d deep", maxDepth)
	errTop      = errors.New(`it is ".", ".." or the top of an export`)
)

// sizeHints is the way out for each protocol with 32-bit offsets.
var sizeHints = map[client.Protocol]string{
	client.NFS2: "NFS version 2 stops at 2 GiB: use --proto nfs3",
	client.SNFS: "SNFS stops at 2 GiB, like NFS version 2: use --proto nqnfs",
}

// fail words err as a failure to do something to p. It keeps nil.
func (p Place) fail(verb string, err error) error {
	if err == nil {
		return nil
	}
	// The label says more than the name within the tree.
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	if e, ok := p.tree.(*export); ok && errors.Is(err, vfs.ErrTooLarge) && sizeHints[e.Protocol()] != "" {
		err = fmt.Errorf("%w (%s)", vfs.ErrTooLarge, sizeHints[e.Protocol()])
	}
	return fmt.Errorf("cannot %s %s: %w", verb, text.Escape(p.label), printable(err))
}

// printable escapes the text of err, unless whoever made it has done so.
func printable(err error) error {
	message := err.Error()
	if utf8.ValidString(message) && !strings.ContainsFunc(message, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return err
	}
	return errors.New(text.Escape(message))
}
