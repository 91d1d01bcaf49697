//go:build !purego

package hashers

import (
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/cpu"
)

// The AVX-512 kernels also use AVX2, to find their least output, and POPCNT, to plan a climb.
var hasAVX512 = cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX2 && cpu.X86.HasPOPCNT

// The operations of one compression. AVX2 lacks three-input logic and rotations: one by whole bytes
// is a shuffle, and any other takes three operations. docs/backends.md has the count.
const (
	sha256InAVX512 = 64*17 + 48*11
	blake3InAVX512 = 56 * 14
	sha256InAVX2   = 64*35 + 48*21
	blake3InAVX2   = 56 * 18
	sha256InSHANI  = 64 / 2
)

var (
	sha256Steps       = stepKernels{32, sha256Apart32AVX512, sha256Planned32AVX512}
	blake3NarrowSteps = stepKernels{32, blake3Apart32AVX512, blake3Planned32AVX512}
	blake3WideSteps   = stepKernels{48, blake3Apart48AVX512, blake3Planned48AVX512}
)

// The wide sets have twice the streams, for processors whose instructions take longer. Those do not fit 16 registers,
// and elsewhere their spills cost up to half the speed.
const (
	// A smaller lead than clearLead may be noise.
	clearLead = 1.03
	// On a Zen 3, BLAKE3's wide set leads by 9% while the host is calm, and falls to half its speed while it is not.
	blake3Lead = 1.15
)

var (
	sha256AVX2 = kernels{needs: "AVX2", supported: cpu.X86.HasAVX2, limit: limit{additionsAVX2, sha256InAVX2, 8}}
	blake3AVX2 = kernels{needs: "AVX2", supported: cpu.X86.HasAVX2, limit: limit{additionsAVX2, blake3InAVX2, 8}}
	shaNI      = kernels{
		needs: "the SHA extensions and SSE4.1", supported: cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3, cpuid.SSE4),
		rowKernels: rowKernels{wholeNodes: true}, limit: limit{roundsSHANI, sha256InSHANI, 1},
	}
)

var assembly = map[string]kernels{
	"sha256-avx512": {
		needs: "AVX-512 F and BW", supported: hasAVX512, batch: sha256BatchAVX512, batchLanes: 32,
		rowKernels: rowKernels{lanes: 32, leaves: sha256LeavesAVX512, parents: sha256ParentsAVX512},
		climb:      &climbKernels{sha256DrawsAVX512, sha256DrawnAVX512, planAVX512, sha256Steps, sha256Steps},
		limit:      limit{additionsAVX512, sha256InAVX512, 16},
	},
	"blake3-avx512": {
		needs: "AVX-512 F and BW", supported: hasAVX512, batch: blake3BatchAVX512, batchLanes: 32,
		rowKernels: rowKernels{lanes: 48, leaves: blake3LeavesAVX512, parents: blake3ParentsAVX512},
		climb:      &climbKernels{blake3DrawsAVX512, blake3DrawnAVX512, planAVX512, blake3WideSteps, blake3NarrowSteps},
		limit:      limit{additionsAVX512, blake3InAVX512, 16},
	},
	"sha256-avx2": sha256AVX2.with(8, sha256LeavesAVX2, sha256ParentsAVX2, sha256BatchAVX2).
		or(sha256AVX2.with(16, sha256LeavesAVX2Wide, sha256ParentsAVX2Wide, sha256BatchAVX2Wide), clearLead),
	"blake3-avx2": blake3AVX2.with(8, blake3LeavesAVX2, blake3ParentsAVX2, blake3BatchAVX2).
		or(blake3AVX2.with(16, blake3LeavesAVX2Wide, blake3ParentsAVX2Wide, blake3BatchAVX2Wide), blake3Lead),
	"sha256-shani": shaNI.with(2, sha256LeavesSHANI, sha256ParentsSHANI, sha256BatchSHANI).
		or(shaNI.with(4, sha256LeavesSHANIWide, sha256ParentsSHANIWide, sha256BatchSHANIWide), clearLead),
}

func (k kernels) with(lanes int, leaves, parents rowKernel, batch batchKernel) kernels {
	k.lanes, k.leaves, k.parents, k.batchLanes, k.batch = lanes, leaves, parents, lanes, batch
	return k
}

func (k kernels) or(wide kernels, neededLead float64) kernels {
	k.wide, k.neededLead = &wide, neededLead
	return k
}
