//go:build !linux

package main

import "errors"

func openInterface(string, bool) (packetSource, error) {
	return nil, errors.New("capture works only on Linux; here, run: tcpdump -i INTERFACE -U -w - | spritely decode -")
}
