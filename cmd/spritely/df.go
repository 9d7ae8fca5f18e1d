package main

import (
	"fmt"
	"math"
	"strconv"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/fileops"
	"github.com/spritely-nfs/spritely/internal/text"
)

func dfCommand() *cobra.Command {
	var human, asJSON bool
	command := fileCommand(&cobra.Command{
		Use:     "df URL...",
		Short:   "Show the free space of exports",
		Example: "  spritely df -h nas:/srv",
		Args:    urlArgs,
	}, func(s *fileops.Session, out *console, args []string) {
		heading, size := "1K-BLOCKS", func(n uint64) string { return strconv.FormatUint(n/1024, 10) }
		if human {
			heading, size = "SIZE", humanSize
		}
		heading = "EXPORT\t" + heading + "\tUSED\tAVAILABLE\tUSE%\n"
		w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		s.Usage(args, func(v fileops.Volume) {
			used := v.TotalBytes - min(v.FreeBytes, v.TotalBytes)
			if asJSON {
				printJSON(out, struct {
					Export    string `json:"export"`
					Protocol  string `json:"protocol"`
					Size      uint64 `json:"size"`
					Used      uint64 `json:"used"`
					Available uint64 `json:"available"`
					Files     uint64 `json:"files"`
					FreeFiles uint64 `json:"free_files"`
				}{text.Escape(v.Export), string(v.Protocol), v.TotalBytes, used, v.AvailableBytes, v.TotalFiles, v.FreeFiles})
				return
			}
			percent := "-"
			if usable := float64(used) + float64(v.AvailableBytes); usable > 0 {
				percent = fmt.Sprintf("%.0f%%", math.Ceil(100*float64(used)/usable))
			}
			fmt.Fprintf(w, "%s%s\t%s\t%s\t%s\t%s\n",
				heading, text.Escape(v.Export), size(v.TotalBytes), size(used), size(v.AvailableBytes), percent)
			heading = ""
		})
		_ = w.Flush() // the console deals with a failure
	})
	command.Flags().BoolVarP(&human, "human-readable", "h", false, "show sizes such as 1.5G")
	command.Flags().BoolVar(&asJSON, "json", false, "print one JSON object to a line")
	return command
}

// humanSize is in powers of 1024, rounded up as by ls -h.
func humanSize(bytes uint64) string {
	if bytes < 1024 {
		return strconv.FormatUint(bytes, 10)
	}
	size, unit := float64(bytes)/1024, 0
	for ; size > 1023; unit++ {
		size /= 1024
	}
	if tenths := math.Ceil(size * 10); tenths < 100 {
		return fmt.Sprintf("%.1f%c", tenths/10, "KMGTPE"[unit])
	}
	return fmt.Sprintf("%.0f%c", math.Ceil(size), "KMGTPE"[unit])
}
