//go:build !purego

package hashers

import (
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/cpu"
)

// Neither library finds the SHA-2 extension on every system. NEON is part of arm64.
var assembly = map[string]kernels{
	"sha256-arm64": {"the SHA-2 extension", cpu.ARM64.HasSHA2 || cpuid.CPU.Supports(cpuid.SHA2), 4, sha256BatchARM64, nil, nil},
	"blake3-neon":  {"NEON", true, 8, blake3BatchNEON, blake3LeavesNEON, blake3ParentsNEON},
}

func wideAdditions() func(passes int) { return nil }
