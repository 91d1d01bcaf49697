package hashers

import (
	"crypto/sha256"
	"errors"
	"runtime"
	"time"

	minio "github.com/minio/sha256-simd"
	"github.com/zeebo/blake3"
)

var builtIn = []*Backend{
	New("sha256-stdlib", SHA256, oneAtATime(sha256.Sum256)),
	New("sha256-minio", SHA256, oneAtATime(minio.Sum256)),
	inAssembly("sha256-avx512", SHA256, "amd64"),
	inAssembly("sha256-avx2", SHA256, "amd64"),
	inAssembly("sha256-shani", SHA256, "amd64"),
	inAssembly("sha256-arm64", SHA256, "arm64"),
	New("blake3-zeebo", BLAKE3, oneAtATime(blake3.Sum256)),
	inAssembly("blake3-avx512", BLAKE3, "amd64"),
	inAssembly("blake3-avx2", BLAKE3, "amd64"),
	inAssembly("blake3-neon", BLAKE3, "arm64"),
}

func oneAtATime(sum func([]byte) [32]byte) BatchFunc {
	return func(out, pairs, seeds []Node, level uint8) {
		s := scratchPool.Get().(*scratch)
		for i := range out {
			fillInput(&s.input, &pairs[2*i], &pairs[2*i+1], &seeds[min(i, len(seeds)-1)], level)
			digest := sum(s.input[:])
			out[i] = Node(digest[:])
		}
		scratchPool.Put(s)
	}
}

func inAssembly(name string, hash Hash, arch string) *Backend {
	k, built := assembly[name]
	var reason string
	switch {
	case arch != runtime.GOARCH:
		reason = "needs an " + arch + " processor"
	case !built:
		reason = "left out by the purego build tag"
	case !k.supported:
		reason = "needs " + k.needs + ", which this processor or system lacks"
	default:
		return k.backend(name, hash, time.Now)
	}
	return &Backend{name: name, hash: hash, check: func() error { return errors.New(reason) }}
}
