// Package buildinfo names the running build.
package buildinfo

import (
	"runtime/debug"
	"strings"
)

// release is set by the linker in scripts/release.
var release string

// Name returns the release, or else the version that Go recorded, or else "devel", with any build tags.
func Name() string {
	name := release
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	if name == "" {
		name = strings.Trim(info.Main.Version, "()")
	}
	if name == "" {
		name = "devel"
	}
	for _, setting := range info.Settings {
		if setting.Key == "-tags" {
			name += "+" + setting.Value
		}
	}
	return name
}
