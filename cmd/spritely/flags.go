package main

import (
	"errors"
	"log/slog"
	"math"
	"strconv"
	"strings"
)

// logLevel is a flag for a level of package slog.
type logLevel slog.Level

func (*logLevel) Type() string     { return "debug|info|warn|error" }
func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *logLevel) Set(name string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(name)) != nil {
		return errors.New("choose debug, info, warn or error")
	}
	return nil
}

// byteSize is a flag such as 4096, 2047M or 2GiB. Units are powers of 1024.
type byteSize uint64

func (*byteSize) Type() string     { return "SIZE" }
func (b *byteSize) String() string { return strconv.FormatUint(uint64(*b), 10) }

func (b *byteSize) Set(size string) error {
	digits := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(size), "B"), "I")
	shift := 0
	for i, unit := range []string{"K", "M", "G", "T"} {
		if number, ok := strings.CutSuffix(digits, unit); ok {
			digits, shift = number, 10*(i+1)
			break
		}
	}
	n, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 64)
	if err != nil || n > math.MaxUint64>>shift {
		return errors.New("write a whole number of bytes, or of K, M, G or T")
	}
	*b = byteSize(n << shift)
	return nil
}
