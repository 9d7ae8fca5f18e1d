package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/pcapout"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/traffic"
	"github.com/spritely-nfs/spritely/internal/text"
)

// capturePause is the longest that output waits, and that a signal goes unnoticed.
const capturePause = 100 * time.Millisecond

// packetSource is an interface that is being captured.
type packetSource interface {
	io.Closer
	linkType() capture.LinkType
	// next returns a packet that is valid until the next call, or false if none came within wait.
	next(wait time.Duration) (capture.Packet, bool, error)
	// dropped returns how many packets the kernel had no room for. It is called once.
	dropped() (uint64, error)
}

// liveCapture is one run of the capture command.
type liveCapture struct {
	device, path string
	count        uint
	promiscuous  bool

	printer *traffic.Printer
	decoder *capture.Decoder
	file    *pcapout.File // nil without -w
	packets *pcapgo.NgWriter
}

func captureCommand() *cobra.Command {
	var c liveCapture
	var shown decodeFlags
	command := &cobra.Command{
		Use:   "capture -i INTERFACE [-w FILE]",
		Short: "Show the NFS traffic on a network interface, live",
		Long: `Capture decodes an interface's traffic as decode does a file's, until it is
interrupted. It needs Linux, and root or CAP_NET_RAW.

Filters choose what is shown. The file gets every packet.`,
		Example: `  spritely capture -i eth0 --errors
  spritely capture -i any -w nfs.pcapng --stats`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			switch {
			case c.device == "":
				return errors.New("name an interface with -i, such as eth0, lo or any")
			case c.path == "-":
				return errors.New("-w needs a file or a FIFO: standard output has the decoded messages")
			case c.promiscuous && c.device == "any":
				return errors.New("--promiscuous needs one interface, not any")
			}
			if c.printer, err = shown.printer(command.OutOrStdout()); err != nil {
				return err
			}
			return outputFailure(c.run(command.Context(), command.ErrOrStderr()))
		},
	}
	flags := command.Flags()
	flags.StringVarP(&c.device, "interface", "i", "", "capture on this `INTERFACE`, or on any")
	flags.StringVarP(&c.path, "write", "w", "", "also write the packets to this pcapng `FILE`")
	flags.UintVarP(&c.count, "count", "c", 0, "stop after `N` messages have passed the filters")
	flags.BoolVar(&c.promiscuous, "promiscuous", false, "also take frames for other hosts, as on a mirror port")
	shown.register(command)
	return command
}

func (c *liveCapture) run(ctx context.Context, stderr io.Writer) error {
	signal.Ignore(syscall.SIGPIPE)
	source, err := openInterface(c.device, c.promiscuous)
	if err != nil {
		return err
	}
	defer source.Close()
	if err := c.create(source.linkType()); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal kills
	c.decoder = capture.NewDecoder(func(m *capture.Message) {
		if !c.full() {
			c.printer.Message(m)
		}
	})
	fmt.Fprintf(stderr, "spritely: capturing on %s\n", text.Escape(c.device))

	err = c.follow(ctx, source)
	dropped, countErr := source.dropped()
	c.decoder.Flush()
	counters := c.decoder.Counters()
	err = cmp.Or(err, countErr, c.finishFile(dropped), c.printer.Finish(counters))
	noteLosses(stderr, counters)
	if countErr == nil {
		fmt.Fprintf(stderr, "spritely: %d packets captured, %d dropped by the kernel\n", counters.Packets, dropped)
	}
	return err
}

func (c *liveCapture) full() bool { return c.count > 0 && uint(c.printer.Shown()) >= c.count }

// follow handles packets until the count is reached, or ctx has ended and those
// that came before then are done.
func (c *liveCapture) follow(ctx context.Context, source packetSource) error {
	var ended time.Time
	flushed, wait := time.Now(), capturePause
	for frame := 1; !c.full(); {
		if ended.IsZero() && ctx.Err() != nil {
			ended, wait = time.Now(), 0
		}
		packet, ok, err := source.next(wait)
		if err != nil || !ended.IsZero() && (!ok || packet.Time.After(ended)) {
			return err
		}
		if ok {
			packet.Frame = frame
			frame++
			err = c.handle(packet)
		} else {
			c.decoder.Advance(time.Now())
		}
		if !ok || time.Since(flushed) >= capturePause {
			flushed, err = time.Now(), cmp.Or(err, c.flushFile(), c.printer.Flush())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *liveCapture) handle(p capture.Packet) error {
	c.decoder.Feed(p)
	if c.file == nil {
		return nil
	}
	err := c.packets.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Data), Length: p.Length}, p.Data)
	if err == nil && c.file.Pending() >= pcapout.BatchSize {
		return c.flushFile()
	}
	return err
}

func (c *liveCapture) create(link capture.LinkType) (err error) {
	if c.path == "" {
		return nil
	}
	if c.file, err = pcapout.Create(c.path); err != nil {
		return err
	}
	if c.packets, err = pcapout.NewPacketWriter(c.file, pcapgo.NgInterface{Name: c.device, LinkType: layers.LinkType(link)}); err == nil {
		err = c.flushFile()
	}
	if err != nil {
		_ = c.file.Close()
	}
	return err
}

func (c *liveCapture) flushFile() error {
	if c.file == nil {
		return nil
	}
	return cmp.Or(c.packets.Flush(), c.file.Flush())
}

func (c *liveCapture) finishFile(dropped uint64) error {
	if c.file == nil {
		return nil
	}
	stats := pcapgo.NgInterfaceStatistics{LastUpdate: time.Now(), PacketsReceived: pcapgo.NgNoValue64, PacketsDropped: dropped}
	return cmp.Or(c.packets.WriteInterfaceStats(0, stats), c.packets.Flush(), c.file.Close())
}
