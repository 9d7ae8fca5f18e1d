package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

var benchmarkLine = regexp.MustCompile(`([\d.]+) ns/op.*\s(\d+) allocs/op`)

func (s *session) codecs() (*table, error) {
	binary := filepath.Join(s.temp, "nfsv2.test")
	if _, err := s.command("go", "test", "-c", "-o", binary, "./nfsv2"); err != nil {
		return nil, err
	}
	allocations := make([][]float64, 2)
	rates, err := interleave(2, s.rounds, func(i int) (float64, error) {
		output, err := s.command(binary, "-test.run=^$", "-test.bench=^BenchmarkAttr$/"+[]string{"spritely", "rasky"}[i], "-test.benchtime="+(s.turn/2).String())
		match := benchmarkLine.FindStringSubmatch(output)
		if err != nil || match == nil {
			return 0, errors.Join(err, fmt.Errorf("no benchmark in %q", output))
		}
		nanoseconds, err := strconv.ParseFloat(match[1], 64)
		count, countErr := strconv.ParseFloat(match[2], 64)
		allocations[i] = append(allocations[i], count)
		return 1000 / nanoseconds, errors.Join(err, countErr)
	})
	if err != nil {
		return nil, err
	}
	t := newTable(ours, "rasky/go-xdr")
	t.compare("Encode and decode, million/s", rates, atLeast(30))
	t.bound("Allocations", allocations, atMost(0))
	return t, nil
}

// copies times whole commands, and compares each copy with its source afterwards.
func (s *session) copies() (*table, error) {
	servers, err := s.start(withGanesha...)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(s.export, "copy-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	source, target, data := filepath.Join(dir, "source"), filepath.Join(dir, "target"), make([]byte, s.copyMiB<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	if err := os.WriteFile(source, data, 0o644); err != nil {
		return nil, err
	}
	if _, err := s.command("sync", source); err != nil {
		return nil, err
	}
	t := newTable("`spritely cp`", "`nfs-cp`")
	for _, v := range servers {
		for side, direction := range []string{"from", "to"} {
			figures, err := interleave(2, min(s.rounds, 7), func(i int) (float64, error) {
				operands := []string{source, target}
				name := filepath.Base(dir) + "/" + filepath.Base(operands[side])
				command := []string{program, "cp"}
				if operands[side] = v.url + "/" + name; i == 1 {
					command, operands[side] = []string{"nfs-cp"}, fmt.Sprintf(v.libnfs, name)
				}
				start := time.Now()
				if _, err := s.command(command[0], append(command[1:], operands...)...); err != nil {
					return 0, err
				}
				rate := float64(len(data)) / 1e6 / time.Since(start).Seconds()
				if _, err := s.command("cmp", source, target); err != nil {
					return 0, err
				}
				if direction == "from" {
					return rate, os.Remove(target)
				}
				// The server must see the file go, in case it remembers names.
				_, err := s.command(program, "rm", v.url+"/"+name)
				return rate, err
			})
			if err != nil {
				return nil, err
			}
			t.compare(fmt.Sprintf("%d MiB %s %s, MB/s", s.copyMiB, direction, v.name), figures, atLeast(1))
		}
	}
	return t, nil
}
