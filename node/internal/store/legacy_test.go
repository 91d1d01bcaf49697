package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

func unpack(t *testing.T, fixture string) []byte {
	packed, err := os.ReadFile(fixture)
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	file, err := io.ReadAll(r)
	must(t, err)
	return file
}

func fixtureV1(t *testing.T) (dir string) {
	dir = t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, FileName), unpack(t, "testdata/node-v1.db.gz"), 0o600))
	return dir
}

func fixtureV2(t *testing.T) (dir string) { return unpackDir(t, "testdata/v2") }

func unpackDir(t *testing.T, fixture string) (dir string) {
	dir = copyOf(t, fixture)
	must(t, os.WriteFile(filepath.Join(dir, FileName), unpack(t, fixture+"/node.db.gz"), 0o600))
	must(t, os.Remove(filepath.Join(dir, "node.db.gz")))
	return dir
}

func TestFixtureOfVersion1Opens(t *testing.T) {
	dir := fixtureV1(t)
	tip, err := ReadTip(dir)
	must(t, err)
	s := reopen(t, mustOpen(t, dir, genesis))
	txs, messages, err := readAll(s)
	must(t, errors.Join(err, s.Scrub(t.Context())))
	if txs != "ac" || len(messages) != 6 || s.State().Step() != 5 || s.Durable() != tip || tip.Height != 2 || s.PeerSeed == [32]byte{} {
		t.Fatalf("read %q, %d messages, step %d and %+v", txs, len(messages), s.State().Step(), s.Durable())
	}
	_, err = genesis.DecodeMessage(messages[5])
	must(t, err)
	node, err := core.New(genesis, s, s.State(), s.Durable())
	must(t, err)
	if out, err := node.Step(6, core.Input{Weight: 4, Nonce: [32]byte{3}}); err != nil || out.Delivered.Messages != 1 { //nolint:staticcheck // it is the shortest way to a real history
		t.Errorf("stepping on gives %+v, %v", out, err)
	}
}

// fixtureLoad ran for 14 steps with a retention of 4.
func fixtureLoad() *load { return &load{txs: 5, txSize: 16, proofSize: 49} }

func TestFixtureOfVersion2Opens(t *testing.T) {
	dir := fixtureV2(t)
	old, err := lock(dir, FileName, true)
	must(t, err)
	var seed []byte
	must(t, old.lookUp(func(t txn) error {
		value, err := t.need(meta, peerKeyV2)
		seed = bytes.Clone(value)
		return err
	}))
	must(t, old.Close())
	l, s := fixtureLoad(), reopen(t, mustOpen(t, dir, genesis))
	must(t, errors.Join(l.check(s), s.Scrub(t.Context())))
	if s.PeerSeed != [32]byte(seed) || s.header.unmoved == 0 {
		t.Errorf("the peer key has changed, or the header is %+v", s.header)
	}
	if s.State().Step() != 14 || s.Oldest() != 10 || s.Memory() == nil || s.Goal().Height != 1000 {
		t.Fatalf("it holds steps %d to %d, with the goal %+v", s.Oldest(), s.State().Step(), s.Goal())
	}
	must(t, errors.Join(l.run(s, 30, 4), l.check(s)))
}

func TestMigrationKeepsAllThatIsRetained(t *testing.T) {
	const steps = spareSteps + 20
	l := smallLoad()
	old := l.writeV1(t, steps)
	for keepFrom, oldest := range map[uint64]uint64{0: 0, 10: 10, 1000: steps - spareSteps} {
		s, err := OpenWith(t.Context(), copyOf(t, old), genesis, Options{KeepFrom: keepFrom})
		must(t, err)
		keys, err := s.Keys(wire.Key{}, 1)
		must(t, errors.Join(err, l.check(s), s.Scrub(t.Context())))
		if s.Oldest() != oldest || keys[0].Step != oldest || s.PeerSeed != [32]byte(noise(32)) || holdsBlock(t, s, l.block(1, 1)) != (oldest == 0) {
			t.Errorf("keeping from %d, it holds history from %d", keepFrom, s.Oldest())
		}
		must(t, errors.Join(l.step(s), s.Prune(steps-4), l.check(s), s.Close()))
	}
}

func unchanged(t *testing.T, dir string) (check func()) {
	before, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)
	size := diskUse(t, dir)
	return func() {
		t.Helper()
		after, err := os.ReadFile(filepath.Join(dir, FileName))
		if must(t, err); !bytes.Equal(before, after) || diskUse(t, dir) != size {
			t.Fatal("the data directory has changed")
		}
	}
}

func TestMigrationChangesNothingUnlessItEnds(t *testing.T) {
	for _, dir := range []string{fixtureV1(t), fixtureV2(t)} {
		check := unchanged(t, dir)
		other := genesis
		other.Random[1] = 1
		if _, err := Open(dir, other); err == nil || !strings.Contains(err.Error(), "another genesis") {
			t.Errorf("another genesis gives %v", err)
		}
		check()
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := OpenWith(ctx, dir, genesis, Options{}); !errors.Is(err, context.Canceled) {
			t.Errorf("an interrupt gives %v", err)
		}
		check()
	}
}

func TestAChainCarriesOnFromEitherFormat(t *testing.T) {
	const steps = 20
	l, next := smallLoad(), genesis
	next.Base = l.tip(heightAfter(steps) + 1) // it is held, and has not committed here
	current := mustOpen(t, t.TempDir(), genesis)
	must(t, errors.Join(l.run(current, steps, 0), current.Close()))
	for _, dir := range []string{l.writeV1(t, steps), current.dir} {
		s := mustOpen(t, dir, next)
		must(t, errors.Join(s.Commit([]core.Commit{l.commit(next.Base.Height)}), s.Flush(), s.Scrub(t.Context())))
		commits, chainErr := s.Chain(1, 100)
		keys, err := s.Keys(wire.Key{}, 1)
		must(t, errors.Join(err, chainErr, s.Close()))
		history, _ := filepath.Glob(filepath.Join(dir, segmentsName, "history-*"))
		if len(commits) != int(next.Base.Height) || len(keys)+len(history) > 0 || s.Oldest() != 0 || s.Memory() != nil {
			t.Errorf("it has %d blocks, %v and %v, from step %d", len(commits), keys, history, s.Oldest())
		}
	}
}
