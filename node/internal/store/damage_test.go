package store

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var libraryWords = regexp.MustCompile(`(?i)bolt|runtime error|invalid|assertion|panic|EOF|no such file|freelist`)

// wantDamage checks that an error has a cause and a remedy, and in our words.
func wantDamage(t *testing.T, err error, cause string) {
	t.Helper()
	if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "restore a backup") || libraryWords.MatchString(err.Error()) {
		t.Errorf("want damage with %q, got %v", cause, err)
	}
}

func edit(t *testing.T, path string, change func([]byte) []byte) {
	data, err := os.ReadFile(path)
	must(t, errors.Join(err, os.WriteFile(path, change(data), 0o600)))
}

func segmentsOf(t *testing.T, dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, segmentsName, "*"))
	must(t, err)
	return paths
}

func TestDamagedFilesAreNamed(t *testing.T) {
	index := func(change func([]byte) []byte) func(string) {
		return func(dir string) { edit(t, filepath.Join(dir, FileName), change) }
	}
	for _, c := range []struct {
		harm  func(dir string)
		cause string
	}{
		{index(func(data []byte) []byte { return data[:100] }), "node.db is cut off"},
		{index(func(data []byte) []byte { return data[:5000] }), "node.db is cut off"},
		{index(func(data []byte) []byte { return data[:4*4096] }), "node.db"},
		{index(func(data []byte) []byte { return noise(len(data)) }), "overwritten"},
		{index(func(data []byte) []byte { clear(data[2*4096:]); return data }), "node.db is garbled"},
		{index(func(data []byte) []byte { return data[:len(data)/4096/4*4096] }), "node.db"},
		{index(func([]byte) []byte { return nil }), "node.db is empty"},
		{func(dir string) { must(t, os.Remove(segmentsOf(t, dir)[0])) }, "segments/chain-00000001 is missing"},
		{func(dir string) { must(t, os.RemoveAll(filepath.Join(dir, segmentsName))) }, "is missing"},
		{func(dir string) { must(t, os.Truncate(segmentsOf(t, dir)[0], 10)) }, "chain-00000001 has 10 of its"},
	} {
		dir := fixtureV3(t)
		c.harm(dir)
		for range 2 { // the first refusal leaves it unlocked, and as it was
			_, err := Open(dir, genesis)
			wantDamage(t, err, c.cause)
		}
	}
}

func TestMovingTheIndexAwayStartsAfreshAndDeletesNothing(t *testing.T) {
	dir := fixtureV3(t)
	size := diskUse(t, filepath.Join(dir, segmentsName))
	must(t, os.Remove(filepath.Join(dir, FileName)))
	l, s := smallLoad(), openQuick(t, dir)
	must(t, errors.Join(l.run(s, 6, 0), l.check(s)))
	if aside, _ := filepath.Glob(filepath.Join(dir, "segments-aside-*")); len(aside) != 1 || diskUse(t, aside[0]) != size {
		t.Errorf("set aside: %v", aside)
	}
}

// flip changes one bit of a byte that is not zero.
func flip(t *testing.T, random *rand.Rand, path string, from int) {
	edit(t, path, func(data []byte) []byte {
		for {
			if at := from + random.IntN(len(data)-from); data[at] != 0 {
				data[at] ^= 1 << random.IntN(8)
				return data
			}
		}
	})
}

func TestAFlipInASegmentIsNeverRead(t *testing.T) {
	l, random, reported := fixtureLoad(), rand.New(rand.NewPCG(1, 2)), 0
	for range 30 {
		dir := fixtureV3(t)
		paths := segmentsOf(t, dir)
		flip(t, random, paths[random.IntN(len(paths))], 0)
		s, err := Open(dir, genesis)
		if err != nil { // a start reads the last blocks
			wantDamage(t, err, segmentsName+"/")
			reported++
			continue
		}
		read, scrubbed := l.check(s), s.Scrub(t.Context())
		if must(t, s.Close()); read != nil { // otherwise the bytes were of something pruned
			wantDamage(t, read, segmentsName+"/")
			wantDamage(t, scrubbed, segmentsName+"/")
			reported++
		}
	}
	if reported < 10 {
		t.Errorf("only %d flips of 30 were reported", reported)
	}
}

func TestAFlipInTheIndexIsNeverRead(t *testing.T) {
	const flips = 40
	random := rand.New(rand.NewPCG(3, 4))
	for _, fixture := range []func(*testing.T) string{fixtureV1, fixtureV2, fixtureV3} {
		wantTxs, want, err := readAll(openQuick(t, fixture(t)))
		must(t, err)
		reported := 0
		for range flips {
			dir := fixture(t)
			// Damage to one of the two header pages looks like a crash, after which bbolt takes the other.
			flip(t, random, filepath.Join(dir, FileName), 2*4096)
			s, err := Open(dir, genesis)
			if err == nil {
				var txs string
				var messages [][]byte
				if txs, messages, err = readAll(s); err == nil && (!strings.HasPrefix(wantTxs, txs) || !someOf(messages, want)) {
					t.Fatalf("a flip is read as %q and %x", txs, messages)
				}
				err = errors.Join(err, s.Flush(), s.Close())
			}
			if err != nil {
				wantDamage(t, err, "")
				reported++
			}
		}
		if reported < flips/3 {
			t.Errorf("only %d flips of %d were reported", reported, flips)
		}
	}
}

// someOf allows for an index that has lost an entry. That hides a message, which peers can supply again.
func someOf(messages, all [][]byte) bool {
	known := map[string]bool{"": true}
	for _, m := range all {
		known[string(m)] = true
	}
	for _, m := range messages {
		if !known[string(m)] {
			return false
		}
	}
	return true
}

// tallStore has a branch page in each bucket that grows.
func tallStore(t *testing.T) (l *load, dir string, branches, leaves []int) {
	l, s := &load{txs: 1, txSize: 8, proofSize: 49}, mustOpen(t, t.TempDir(), genesis)
	for s.State().Step() < 200 {
		must(t, l.step(s))
	}
	must(t, s.Flush())
	must(t, s.lookUp(func(t txn) error {
		for id := 2; ; id++ {
			page, err := t.Page(id)
			switch {
			case page == nil:
				return err
			case page.Type == "branch":
				branches = append(branches, id*t.DB().Info().PageSize)
			case page.Type == "leaf" && page.Count > len(buckets):
				leaves = append(leaves, id*t.DB().Info().PageSize)
			}
		}
	}))
	must(t, errors.Join(s.Close(), os.Remove(filepath.Join(s.dir, ballastName))))
	return l, s.dir, branches, leaves
}

// harmed opens a changed copy of a store. It returns what reading it all, and a scrub, have to say.
func harmed(t *testing.T, l *load, dir string, change func(index []byte)) (read, scrubbed error) {
	dir = copyOf(t, dir)
	edit(t, filepath.Join(dir, FileName), func(data []byte) []byte { change(data); return data })
	s, err := Open(dir, genesis)
	if err != nil {
		return err, err
	}
	read, scrubbed = l.check(forgetRecent(s)), s.Scrub(t.Context())
	must(t, s.Close())
	return read, scrubbed
}

// A page of bbolt's has its count at byte 10, and from byte 16 on an element of 16 bytes for each entry.
// That of a branch starts with how far on its key lies.
const countAt, elementsAt, elementSize = 10, 16, 16

func TestAFlipInAKeyOfABranchHidesNothing(t *testing.T) {
	l, dir, branches, _ := tallStore(t)
	reported := 0
	for _, page := range branches {
		for _, at := range []int{0, 7} {
			read, scrubbed := harmed(t, l, dir, func(index []byte) {
				second := index[page+elementsAt+elementSize:]
				second[int(binary.NativeEndian.Uint32(second))+at] ^= 0x10
			})
			if read != nil { // otherwise it still parts the same keys, or those of no reader
				wantDamage(t, read, FileName)
				wantDamage(t, scrubbed, FileName)
				reported++
			}
		}
	}
	if len(branches) < 4 || reported < 4 {
		t.Errorf("%d flips were reported, in %d branches", reported, len(branches))
	}
}

func TestAScrubMissesAnEntryThatAPageHasLost(t *testing.T) {
	l, dir, branches, leaves := tallStore(t)
	for i := 0; i < len(leaves); i += 4 {
		branches = append(branches, leaves[i])
	}
	for _, page := range branches {
		_, scrubbed := harmed(t, l, dir, func(index []byte) {
			count := index[page+countAt:]
			binary.NativeEndian.PutUint16(count, binary.NativeEndian.Uint16(count)-1)
		})
		wantDamage(t, scrubbed, "")
	}
}

func TestADamagedIndexOfTransactionsIsMadeAnew(t *testing.T) {
	l, dir := fixtureLoad(), fixtureV3(t)
	paths, err := filepath.Glob(filepath.Join(dir, indexName, "*"))
	must(t, err)
	edit(t, paths[0], func(data []byte) []byte { data[0] ^= 1; return data })
	s := mustOpen(t, dir, genesis)
	for _, err := range []error{l.check(s), s.Scrub(t.Context())} {
		if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "transactions/blocks-1-") || !strings.Contains(err.Error(), "start the node again") {
			t.Errorf("got %v", err)
		}
	}
	s = reopen(t, s)
	must(t, errors.Join(l.check(s), s.Scrub(t.Context())))
}

func TestABugIsNotCalledDamage(t *testing.T) {
	s := openQuick(t, t.TempDir())
	for _, bug := range []func(txn) error{
		func(txn) error { panic("a broken rule") },
		func(t txn) error { return t.put(meta, keyBytes(keyOf(nil)), nil) },
		func(t txn) error {
			return t.bucket(meta).ForEach(func(_, _ []byte) error { return errors.New(strings.Repeat("x", -t.ID())) })
		},
	} {
		for _, err := range []error{s.lookUp(bug), s.update(bug)} {
			if !errors.Is(err, errBug) || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "damage_test.go") {
				t.Errorf("got %v", err)
			}
		}
	}
}

func FuzzPieces(f *testing.F) {
	f.Add(encodePieces([]piece{{2, 100, 20}, {0, 7, 30}}), uint64(50))
	f.Fuzz(func(t *testing.T, list []byte, size uint64) {
		pieces, valid := decodePieces(list, size)
		for _, p := range pieces {
			if size -= p.size; valid && p.end() < p.offset && p.size < 1<<40 {
				t.Fatalf("%+v wraps around", p)
			}
		}
		if valid && size != 0 {
			t.Fatalf("%+v leave %d bytes", pieces, size)
		}
	})
}
