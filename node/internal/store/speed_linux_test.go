package store

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

func filesOf(b *testing.B, dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, segmentsName, "*"))
	must(b, err)
	return append(paths, filepath.Join(dir, FileName))
}

// timeUncached drops the store from the page cache, and returns the rate of read in bytes a second.
func timeUncached(b *testing.B, s *Store, read func() int) float64 {
	must(b, s.lookUp(releasePages))
	for _, path := range filesOf(b, s.dir) {
		f, err := os.Open(path)
		must(b, err)
		must(b, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()))
	}
	start := time.Now()
	return float64(read()) / time.Since(start).Seconds()
}

func readInSequence(b *testing.B, dir string) (size int) {
	buffer := make([]byte, 1<<20)
	for _, path := range filesOf(b, dir) {
		f, err := os.Open(path)
		for n := 0; err == nil; size += n {
			n, err = f.Read(buffer)
		}
		if !errors.Is(err, io.EOF) {
			b.Fatal(err)
		}
		must(b, f.Close())
	}
	return size
}

// serveHistory reads as for a joiner: a page of keys, and then its messages in some requests.
func serveHistory(b *testing.B, s *Store) (size int) {
	for after := (wire.Key{}); ; {
		keys, err := s.Keys(after, 1024)
		if must(b, err); len(keys) == 0 {
			return size
		}
		for request := range slices.Chunk(keys, 32) {
			var buffer []byte
			for _, after = range request {
				data, err := s.MessageVia(&buffer, after)
				must(b, err)
				size += len(data)
			}
		}
	}
}

// BenchmarkUncachedHistory reports the median of interleaved ratios, of serving to reading the files in sequence.
func BenchmarkUncachedHistory(b *testing.B) {
	for name, l := range map[string]*load{"idle": {txs: 1, txSize: 100, proofSize: 100_000}, "busy": {txs: 250, txSize: 1024, proofSize: 100_000}} {
		b.Run(name, func(b *testing.B) {
			s := openQuick(b, b.TempDir())
			for s.State().Step() < 1000 {
				must(b, errors.Join(l.step(s), s.MakeRoom()))
			}
			must(b, s.Flush())
			var ratios, rates []float64
			for b.Loop() {
				sequence := timeUncached(b, s, func() int { return readInSequence(b, s.dir) })
				serving := timeUncached(b, s, func() int { return serveHistory(b, s) })
				ratios, rates = append(ratios, serving/sequence), append(rates, serving)
			}
			slices.Sort(ratios)
			slices.Sort(rates)
			b.ReportMetric(ratios[len(ratios)/2], "of-sequential")
			b.ReportMetric(rates[len(rates)/2]/1e6, "served-MB/s")
		})
	}
}
