// Package buildinfo names the running build.
package buildinfo

import (
	"runtime/debug"
	"strings"
)

// The linker sets release in scripts/release, and linkedCommit in scripts/publish, since Go records none in a linked worktree.
var release, linkedCommit string

// Commit returns the commit that was built, followed by "+modified" if the tree differed from it, or "" if Go did not record one.
func Commit() string {
	info, ok := debug.ReadBuildInfo()
	if !ok || linkedCommit != "" {
		return linkedCommit
	}
	var commit, modified string
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			commit = setting.Value
		} else if setting.Key == "vcs.modified" && setting.Value == "true" {
			modified = "+modified"
		}
	}
	return commit + modified
}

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
