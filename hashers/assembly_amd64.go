//go:build !purego

package hashers

import (
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/cpu"
)

// The AVX-512 kernels also use AVX2, to find their least output.
var hasAVX512 = cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX2

var assembly = map[string]kernels{
	"sha256-avx512": {"AVX-512 F and BW", hasAVX512, 32, sha256BatchAVX512, sha256LeavesAVX512, sha256ParentsAVX512},
	"blake3-avx512": {"AVX-512 F and BW", hasAVX512, 32, blake3BatchAVX512, blake3LeavesAVX512, blake3ParentsAVX512},
	"sha256-avx2":   {"AVX2", cpu.X86.HasAVX2, 8, sha256BatchAVX2, sha256LeavesAVX2, sha256ParentsAVX2},
	"blake3-avx2":   {"AVX2", cpu.X86.HasAVX2, 16, blake3BatchAVX2, blake3LeavesAVX2, blake3ParentsAVX2},
	"sha256-shani":  {"the SHA extensions and SSSE3", cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3), 2, sha256BatchSHANI, nil, nil},
}

func wideAdditions() func(passes int) {
	if !hasAVX512 {
		return nil
	}
	return additionsAVX512
}
