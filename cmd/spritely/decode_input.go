package main

import (
	"context"
	"io"
	"os"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/traffic"
)

// decodeInput flushes the output before each read, since that may wait. It fails
// once the output has, or ctx has ended.
type decodeInput struct {
	ctx     context.Context
	source  io.Reader
	printer *traffic.Printer
}

func newDecodeInput(ctx context.Context, source io.Reader, printer *traffic.Printer) io.Reader {
	if !isRegularFile(source) {
		source = interruptible(ctx, source)
	}
	return &decodeInput{ctx, source, printer}
}

func (in *decodeInput) Read(p []byte) (int, error) {
	if err := in.printer.Flush(); err != nil {
		return 0, err
	}
	if err := in.ctx.Err(); err != nil {
		return 0, err
	}
	return in.source.Read(p)
}

func isRegularFile(source io.Reader) bool {
	file, ok := source.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// interruptible returns a reader of source that stops waiting when ctx ends.
func interruptible(ctx context.Context, source io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, source)
		writer.CloseWithError(err)
	}()
	return reader
}
