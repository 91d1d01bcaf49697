package device

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/device/pipe"
	"github.com/sievebench/sievebench/internal/textfile"
)

const (
	tuningFormat   = "sievebench-tuning/1"
	mostTuningFile = 64 << 10
)

// identity is all that a tuning depends on.
type identity struct {
	Name    string       `json:"name"`
	Driver  string       `json:"driver"`
	Hash    hashers.Hash `json:"hash"`
	Kernels string       `json:"kernels"`
}

// A tuningFile is a cache: one that cannot be read or written costs only the time to tune again.
type tuningFile struct {
	Format string `json:"format"`
	identity
	tuned
}

func (id identity) path() (string, error) {
	cache, err := os.UserCacheDir()
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %s", id.Name, id.Driver, id.Hash))
	return filepath.Join(cache, "sievebench", "devices", fmt.Sprintf("%x.json", digest[:8])), err
}

func recall(id identity) (tuned, bool) {
	path, err := id.path()
	if err != nil {
		return tuned{}, false
	}
	return readTuning(path, id)
}

func readTuning(path string, id identity) (tuned, bool) {
	var f tuningFile
	text, err := textfile.Read(path, mostTuningFile)
	if err != nil || json.Unmarshal(text, &f) != nil || f.Format != tuningFormat || f.identity != id {
		return tuned{}, false
	}
	if f.Height < 0 || f.Height > pipe.MaxHeight || f.tuned != f.bounded() || f.CallsPerSecond <= 0 {
		return tuned{}, false
	}
	return f.tuned, true
}

func remember(id identity, t tuned) {
	path, pathErr := id.path()
	text, err := json.MarshalIndent(tuningFile{tuningFormat, id, t}, "", "  ")
	if pathErr == nil && err == nil && os.MkdirAll(filepath.Dir(path), 0o755) == nil {
		_ = atomicfile.Write(path, append(text, '\n')) // see tuningFile
	}
}
