package main

import (
	"runtime"
	"runtime/debug"
)

// stampedVersion is set through the linker by make build and make dist.
var stampedVersion string

// version prefers the stamp, then the module version that the go command recorded.
func version() string {
	name := "unknown"
	if stampedVersion != "" {
		name = stampedVersion
	} else if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" && build.Main.Version != "(devel)" {
		name = build.Main.Version
	}
	return name + " (" + runtime.Version() + ")"
}
