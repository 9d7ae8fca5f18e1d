package main

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/vfs"
)

var fileTypes = map[vfs.Type]struct{ letter, name string }{
	0:               {"?", "unknown"},
	vfs.Regular:     {"-", "file"},
	vfs.Directory:   {"d", "directory"},
	vfs.Symlink:     {"l", "symlink"},
	vfs.BlockDevice: {"b", "block-device"},
	vfs.CharDevice:  {"c", "char-device"},
	vfs.Socket:      {"s", "socket"},
	vfs.FIFO:        {"p", "fifo"},
}

func isDevice(e fileops.Entry) bool { return e.Type == vfs.BlockDevice || e.Type == vfs.CharDevice }

func statCommand() *cobra.Command {
	var follow, asJSON bool
	command := fileCommand(&cobra.Command{
		Use:     "stat URL...",
		Short:   "Show the attributes of remote files",
		Example: "  spritely stat --json nas:/srv/notes.txt",
		Args:    urlArgs,
	}, func(s *fileops.Session, out *console, args []string) {
		s.Stat(args, follow, func(e fileops.Entry) {
			if asJSON {
				printEntryJSON(out, e)
			} else {
				printStat(out, e)
			}
		})
	})
	command.Flags().BoolVarP(&follow, "dereference", "L", false, "follow symbolic links")
	command.Flags().BoolVar(&asJSON, "json", false, "print one JSON object to a line")
	return command
}

func printStat(out *console, e fileops.Entry) {
	kind := fileTypes[e.Type].name
	if isDevice(e) {
		kind += fmt.Sprintf(" %d, %d", e.Device.Major, e.Device.Minor)
	}
	fmt.Fprintf(out, "  File: %s\n  Type: %s\n  Size: %d (%d stored)\n Inode: %d\n Links: %d\n  Mode: %04o (%s)\n Owner: %d:%d\n",
		out.nameAndTarget(e), kind, e.Size, e.Used, e.ID.Inode, e.Links, e.Mode, modeString(e.Attr), e.UID, e.GID)
	const layout = "2006-01-02 15:04:05.000000000 -0700"
	fmt.Fprintf(out, "Access: %s\nModify: %s\nChange: %s\n",
		e.Accessed.Local().Format(layout), e.Modified.Local().Format(layout), e.Changed.Local().Format(layout))
}

func printEntryJSON(w io.Writer, e fileops.Entry) {
	device := ""
	if isDevice(e) {
		device = fmt.Sprintf("%d:%d", e.Device.Major, e.Device.Minor)
	}
	printJSON(w, struct {
		Name     string    `json:"name"`
		URL      string    `json:"url"`
		Type     string    `json:"type"`
		Mode     string    `json:"mode"`
		Size     uint64    `json:"size"`
		Used     uint64    `json:"used"`
		Inode    uint64    `json:"inode"`
		Links    uint32    `json:"links"`
		UID      uint32    `json:"uid"`
		GID      uint32    `json:"gid"`
		Accessed time.Time `json:"accessed"`
		Modified time.Time `json:"modified"`
		Changed  time.Time `json:"changed"`
		Target   string    `json:"target,omitempty"`
		Device   string    `json:"device,omitempty"`
	}{
		text.Escape(e.Name), text.Escape(e.URL), fileTypes[e.Type].name, fmt.Sprintf("%04o", e.Mode),
		e.Size, e.Used, e.ID.Inode, e.Links, e.UID, e.GID,
		e.Accessed.UTC(), e.Modified.UTC(), e.Changed.UTC(), text.Escape(e.Target), device,
	})
}

// printJSON prints one line. Only writing can fail, and the console deals with that.
func printJSON(w io.Writer, value any) {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
}
