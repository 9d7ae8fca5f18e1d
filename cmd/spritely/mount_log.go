package main

import (
	"bytes"
	"fmt"
	"io"
	"log/syslog"
	"os"
	"path/filepath"
)

// backgroundLog is where a mount with no terminal writes its log.
type backgroundLog struct {
	io.Writer
	name string
	file *os.File // takes the place of standard output and error
}

// openBackgroundLog opens the file that was named, or else the system log, or else a
// file in the state directory. The log tells where rescues are, so it must go somewhere.
func openBackgroundLog(path string) (backgroundLog, error) {
	if path == "" {
		if system, err := syslog.New(syslog.LOG_DAEMON, "spritely"); err == nil {
			null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
			return backgroundLog{systemLog{system}, "the system log", null}, err
		}
		base := os.Getenv("XDG_STATE_HOME")
		if !filepath.IsAbs(base) {
			base = filepath.Join("/", os.Getenv("HOME"), ".local", "state")
		}
		path = filepath.Join(base, "spritely", "mount.log")
		_ = os.MkdirAll(filepath.Dir(path), 0o700) // opening the file tells of a failure
	}
	file, err := openLogFile(path)
	return backgroundLog{file, path, file}, err
}

func openLogFile(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot write the log (%w): name another place with --log-file", err)
	}
	return file, nil
}

// systemLog sends each line of a slog.TextHandler at the priority of its level.
type systemLog struct{ system *syslog.Writer }

func (l systemLog) Write(line []byte) (int, error) {
	_, rest, _ := bytes.Cut(line, []byte(" level="))
	level, message, _ := bytes.Cut(rest, []byte(" "))
	send := l.system.Info
	switch string(level) {
	case "ERROR":
		send = l.system.Err
	case "WARN":
		send = l.system.Warning
	}
	return len(line), send(string(message))
}
