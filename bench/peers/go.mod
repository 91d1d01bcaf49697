module github.com/sievebench/sievebench/bench/peers

go 1.26.6

require (
	github.com/minio/sha256-simd v1.0.1
	github.com/pk910/hashtree-bindings v0.2.6
	github.com/prysmaticlabs/gohashtree v0.0.4-beta
	github.com/sievebench/sievebench v0.0.0
	github.com/zeebo/blake3 v0.2.4
	lukechampine.com/blake3 v1.5.2
)

require (
	github.com/aclements/go-moremath v0.0.0-20210112150236-f10218a38794 // indirect
	github.com/klauspost/cpuid/v2 v2.4.2 // indirect
	golang.org/x/perf v0.0.0-20260908200009-22c9c6c9d4da // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/sievebench/sievebench => ../..
