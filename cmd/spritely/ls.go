package main

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/rivo/uniseg"
	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
	"github.com/spritely-nfs/spritely/vfs"
)

func lsCommand() *cobra.Command {
	var o fileops.ListOptions
	var human, onePerLine, asJSON bool
	command := fileCommand(&cobra.Command{
		Use:     "ls URL...",
		Short:   "List remote directories",
		Example: "  spritely ls -lh nas:/srv\n  spritely ls -R --json nfs://localhost:20490/",
		Args:    urlArgs,
	}, func(s *fileops.Session, out *console, args []string) {
		o.Long = o.Long || asJSON
		w, gap := bufio.NewWriter(out), ""
		s.List(args, o, func(dir string, entries []fileops.Entry) {
			if !asJSON && dir != "" && (len(args) > 1 || o.Recursive) {
				fmt.Fprintf(w, "%s%s:\n", gap, out.name(dir))
			}
			gap = "\n"
			switch {
			case asJSON:
				for _, entry := range entries {
					printEntryJSON(w, entry)
				}
			case o.Long:
				printLong(w, out, entries, human)
			default:
				names := make([]string, len(entries))
				for i, entry := range entries {
					names[i] = out.name(entry.Name)
				}
				if onePerLine {
					printColumns(w, names, 0)
				} else {
					printColumns(w, names, out.width)
				}
			}
			_ = w.Flush() // the console deals with a failure
		})
	})
	flags := command.Flags()
	flags.BoolVarP(&o.Long, "long", "l", false, "show mode, links, owner, group, size and time")
	flags.BoolVarP(&o.All, "all", "a", false, "include names that start with a dot")
	flags.BoolVarP(&o.AlmostAll, "almost-all", "A", false, "like -a, without . and ..")
	flags.BoolVarP(&o.Recursive, "recursive", "R", false, "list the directories within too")
	flags.BoolVarP(&o.Directory, "directory", "d", false, "list a directory itself")
	flags.BoolVarP(&o.ByTime, "by-time", "t", false, "newest first")
	flags.BoolVarP(&o.BySize, "by-size", "S", false, "largest first")
	flags.BoolVarP(&o.Reverse, "reverse", "r", false, "reverse the order")
	flags.BoolVarP(&human, "human-readable", "h", false, "show sizes such as 1.5M")
	flags.BoolVarP(&onePerLine, "one-per-line", "1", false, "one name to a line, even on a terminal")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object to a line")
	return command
}

// printColumns prints names down as many columns as fit, and at least one.
func printColumns(w io.Writer, names []string, width int) {
	cell := 1
	for _, name := range names {
		cell = max(cell, uniseg.StringWidth(name)+2)
	}
	columns := max(1, width/cell)
	rows := (len(names) + columns - 1) / columns
	for row := range rows {
		i := row
		for ; i+rows < len(names); i += rows {
			fmt.Fprint(w, names[i], strings.Repeat(" ", cell-uniseg.StringWidth(names[i])))
		}
		fmt.Fprintln(w, names[i])
	}
}

func printLong(w io.Writer, out *console, entries []fileops.Entry, human bool) {
	rows := make([][4]string, len(entries))
	var widths [4]int
	for i, e := range entries {
		size := strconv.FormatUint(e.Size, 10)
		if isDevice(e) {
			size = fmt.Sprintf("%d, %d", e.Device.Major, e.Device.Minor)
		} else if human {
			size = humanSize(e.Size)
		}
		rows[i] = [4]string{fmt.Sprint(e.Links), fmt.Sprint(e.UID), fmt.Sprint(e.GID), size}
		for j, cell := range rows[i] {
			widths[j] = max(widths[j], len(cell))
		}
	}
	for i, e := range entries {
		fmt.Fprint(w, modeString(e.Attr))
		for j, cell := range rows[i] {
			fmt.Fprintf(w, " %*s", widths[j], cell)
		}
		layout := "Jan _2 15:04"
		if age := time.Since(e.Modified); age > 182*24*time.Hour || age < -time.Hour {
			layout = "Jan _2  2006"
		}
		fmt.Fprintf(w, " %s %s\n", e.Modified.Local().Format(layout), out.nameAndTarget(e))
	}
}

func (c *console) nameAndTarget(e fileops.Entry) string {
	if e.Type == vfs.Symlink {
		return c.name(e.Name) + " -> " + c.name(e.Target)
	}
	return c.name(e.Name)
}

// modeString is the first column of ls -l, which fs.FileMode spells differently.
func modeString(attr *vfs.Attr) string {
	letters := []byte(fileTypes[attr.Type].letter + "rwxrwxrwx")
	for i := range 9 {
		if attr.Mode&(0o400>>i) == 0 {
			letters[1+i] = '-'
		}
	}
	for i, bit := range []vfs.Mode{vfs.SetUID, vfs.SetGID, vfs.Sticky} {
		if execute := &letters[3+3*i]; attr.Mode&bit != 0 && *execute == 'x' {
			*execute = "sst"[i]
		} else if attr.Mode&bit != 0 {
			*execute = "SST"[i]
		}
	}
	return string(letters)
}
