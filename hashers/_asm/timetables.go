package main

// timetables has an entry for each kernel. They come from a search that changes a few numbers at a time and keeps the fastest:
// on an AMD Zen 5 for AVX-512 and the wide sets, on a Zen 2 for the rest of x86, and in llvm-mca's models for arm64.
// Two streams of SHA-NI keep their plain order, which the search barely beat. The retune command rewrites entries.
var timetables = map[string]timetable{
	"sha256LeavesAVX512": {
		steps:  []int{13, 58, 48, 57, 124, 146, 88, 77, 0, 2, 150},
		chains: []int{0, 47},
	},
	"sha256ParentsAVX512": {
		steps:  []int{13, 58, 48, 57, 122, 141, 88, 77, 0, 3, 150},
		chains: []int{0, 47},
	},
	"sha256BatchAVX512": {
		steps:  []int{13, 58, 48, 57, 122, 141, 88, 77, 0, 3, 150},
		chains: []int{0, 47},
	},
	"sha256DrawsAVX512": {
		steps:  []int{13, 58, 48, 57, 124, 146, 88, 77, 0, 2, 150},
		chains: []int{0, 47},
	},
	"sha256DrawnAVX512": {
		steps:  []int{13, 58, 48, 57, 124, 146, 88, 77, 0, 2, 150},
		chains: []int{0, 47},
	},
	"sha256Apart32AVX512": {
		steps:  []int{13, 58, 48, 57, 122, 141, 88, 77, 0, 3, 150},
		chains: []int{0, 59},
		inputs: []int{-51, -51, -51, -51, -51, -51, -31, -51, -50, -51},
	},
	"sha256Planned32AVX512": {
		steps:  []int{13, 58, 36, 91, 122, 139, 88, 77, 0, 3, 150},
		chains: []int{0, 47},
		inputs: []int{-57, -101, -17, 3, 23, -57, -37, 4, 3, 57},
	},

	"blake3LeavesAVX512": {
		steps:  []int{16, 32, 36, 35, 0, 30, 64, 64, 81, 89, 95, 110, 67, 119},
		chains: []int{0, 8, 11, 22, 39, 32, 50, 59, 66, 81, 77, 90},
	},
	"blake3ParentsAVX512": {
		steps:  []int{15, 31, 35, 35, 0, 29, 62, 66, 80, 92, 93, 111, 68, 119},
		chains: []int{0, 8, 10, 24, 39, 31, 50, 58, 66, 83, 77, 90},
	},
	"blake3BatchAVX512": {
		steps:  []int{0, 10, 11, 12, 13, 14, 17, 61, 62, 64, 65, 66, 67, 76},
		chains: []int{2, 2, 0, 0, 25, 25, 25, 25},
	},
	"blake3DrawsAVX512": {
		steps:  []int{0, 16, 21, 20, 2, 19, 53, 49, 70, 78, 81, 99, 56, 102},
		chains: []int{0, 9, 18, 23, 40, 32, 52, 60, 67, 83, 77, 90},
	},
	"blake3DrawnAVX512": {
		steps:  []int{16, 32, 36, 35, 0, 30, 64, 64, 83, 89, 95, 110, 67, 118},
		chains: []int{0, 8, 16, 22, 39, 32, 50, 59, 66, 81, 77, 90},
	},
	"blake3Apart32AVX512": {
		steps:  []int{0, 12, 13, 14, 15, 16, 25, 63, 65, 66, 67, 68, 73, 66},
		chains: []int{0, 0, 1, 1, 74, 74, 74, 74},
		inputs: []int{-164, -205, -90, -158, -112, -128, -127, -78, -113, 38},
	},
	"blake3Apart48AVX512": {
		steps:  []int{19, 35, 37, 35, 0, 31, 64, 63, 82, 93, 95, 114, 64, 118},
		chains: []int{0, 6, 11, 22, 36, 29, 48, 56, 64, 79, 75, 88},
		inputs: []int{-200, -260, -239, -218, 31, -149, -80, -29, -2, -5, -53, 16, 7, 37, 46},
	},
	"blake3Planned32AVX512": {
		steps:  []int{0, 8, 9, 10, 11, 12, 20, 58, 60, 61, 63, 64, 80, 58},
		chains: []int{0, 0, 1, 1, 74, 74, 74, 73},
		inputs: []int{-168, -221, -106, -195, -125, -162, -146, -82, -105, 10},
	},
	"blake3Planned48AVX512": {
		steps:  []int{12, 28, 33, 31, 0, 27, 60, 59, 82, 95, 95, 109, 97, 116},
		chains: []int{0, 8, 17, 31, 45, 38, 57, 65, 73, 81, 77, 90},
		inputs: []int{-85, -79, -58, -157, -88, -157, -82, -31, -28, -16, -40, 14, 8, 29, 47},
	},

	"sha256LeavesAVX2": {
		steps:  []int{13, 0, 9, 51, 106, 70, 93, 66, 84, 94, 89},
		chains: []int{0},
	},
	"sha256ParentsAVX2": {
		steps:  []int{0, 11, 1, 27, 88, 47, 62, 48, 72, 83, 93},
		chains: []int{0},
	},
	"sha256BatchAVX2": {
		steps:  []int{0, 11, 1, 27, 88, 47, 62, 48, 72, 83, 93},
		chains: []int{0},
	},

	"blake3LeavesAVX2": {
		steps:  []int{28, 38, 0, 41, 50, 39, 56, 78, 96, 33, 75, 101, 69, 107},
		chains: []int{0, 11, 24, 38},
	},
	"blake3ParentsAVX2": {
		steps:  []int{19, 29, 0, 33, 44, 32, 50, 63, 90, 27, 67, 92, 55, 98},
		chains: []int{0, 11, 27, 38},
	},
	"blake3BatchAVX2": {
		steps:  []int{19, 29, 0, 33, 44, 32, 50, 63, 90, 27, 67, 92, 55, 98},
		chains: []int{0, 11, 27, 38},
	},

	"sha256LeavesSHANI": {
		steps:  []int{0, 10, 60, 70, 80},
		chains: []int{0, 0},
	},
	"sha256ParentsSHANI": {
		steps:  []int{0, 10, 60, 70, 80},
		chains: []int{0, 0},
	},
	"sha256BatchSHANI": {
		steps:  []int{0, 10, 60, 70, 80},
		chains: []int{0, 0},
	},

	"sha256LeavesAVX2Wide": {
		steps:  []int{39, 48, 57, 66, 75, 84, 93, 69, 0, 18, 111},
		chains: []int{20, 0},
	},
	"sha256ParentsAVX2Wide": {
		steps:  []int{39, 48, 57, 66, 75, 84, 93, 69, 0, 18, 111},
		chains: []int{20, 0},
	},
	"sha256BatchAVX2Wide": {
		steps:  []int{39, 48, 57, 66, 75, 84, 93, 69, 0, 18, 111},
		chains: []int{20, 0},
	},

	"blake3LeavesAVX2Wide": {
		steps:  []int{6, 12, 16, 11, 6, 0, 42, 50, 56, 74, 62, 88, 49, 91},
		chains: []int{25, 29, 5, 44, 37, 10, 16, 0},
	},
	"blake3ParentsAVX2Wide": {
		steps:  []int{20, 25, 31, 30, 0, 29, 58, 66, 71, 87, 88, 102, 63, 105},
		chains: []int{25, 29, 4, 44, 37, 10, 17, 0},
	},
	"blake3BatchAVX2Wide": {
		steps:  []int{20, 25, 31, 30, 0, 29, 58, 66, 71, 87, 88, 102, 63, 105},
		chains: []int{25, 29, 4, 44, 37, 10, 17, 0},
	},

	"sha256LeavesSHANIWide": {
		steps:  []int{72, 84, 131, 0, 100},
		chains: []int{0, 123, 248, 372},
	},
	"sha256ParentsSHANIWide": {
		steps:  []int{72, 84, 131, 0, 100},
		chains: []int{0, 123, 248, 372},
	},
	"sha256BatchSHANIWide": {
		steps:  []int{72, 84, 131, 0, 100},
		chains: []int{0, 123, 248, 372},
	},

	"sha256LeavesARM64": {
		steps:  []int{12, 0, 18, 42, 69},
		chains: []int{0, 72, 122, 195},
	},
	"sha256ParentsARM64": {
		steps:  []int{12, 0, 18, 42, 69},
		chains: []int{0, 72, 122, 195},
	},
	"sha256BatchARM64": {
		steps:  []int{12, 0, 18, 42, 69},
		chains: []int{0, 72, 122, 195},
	},

	"blake3LeavesNEON": {
		steps:  []int{35, 40, 46, 45, 16, 0, 73, 74, 86, 102, 91, 122, 77, 128},
		chains: []int{25, 29, 4, 36, 37, 18, 17, 0},
	},
	"blake3ParentsNEON": {
		steps:  []int{35, 40, 45, 45, 18, 0, 73, 80, 82, 102, 103, 127, 81, 120},
		chains: []int{20, 29, 4, 36, 37, 10, 17, 0},
	},
	"blake3BatchNEON": {
		steps:  []int{35, 40, 45, 45, 18, 0, 73, 80, 82, 102, 103, 127, 81, 120},
		chains: []int{20, 29, 4, 36, 37, 10, 17, 0},
	},
}
