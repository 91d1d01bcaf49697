package pool

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sievebench/sievebench/node/core"
)

var fixtureTxs = []string{"hello", "\x00\xff\r\n", strings.Repeat("x", 2000)}

func fixture(t testing.TB, version int) []byte {
	data, err := os.ReadFile(fmt.Sprintf("testdata/pending-v%d.bin", version))
	must(t, err)
	return data
}

func dirWith(t *testing.T, data []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, FileName), data, 0o600))
	return dir
}

func fileIn(t *testing.T, dir string) []byte {
	data, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)
	return data
}

func TestEitherFixtureIsRestoredAnnouncedAndSaved(t *testing.T) {
	for version := 1; version <= 2; version++ {
		dir := dirWith(t, fixture(t, version))
		p := open(t, dir, 4<<10, newChain())
		if !slices.Equal(texts(p.Pending()), fixtureTxs) || !slices.Equal(texts(p.takeUnannounced(1<<20)), fixtureTxs) {
			t.Fatalf("version %d gives %.20q", version, p.Pending())
		}
		must(t, p.Close())
		if saved := fileIn(t, dir); !bytes.Equal(saved, fixture(t, 2)) {
			t.Errorf("version %d is saved as %.60q", version, saved)
		}
	}
}

func TestWhatCommittedOrNoLongerFitsIsNotRestored(t *testing.T) {
	chain, dir := newChain(), dirWith(t, fixture(t, 1))
	chain.heights[core.TxID([]byte("hello"))] = 1
	p, unfit, err := Open(dir, core.Genesis{BlockSize: 1 << 10}, chain)
	if must(t, err); unfit != 1 || !slices.Equal(texts(p.Pending()), fixtureTxs[1:2]) {
		t.Fatalf("restored %.20q, %d unfit", p.Pending(), unfit)
	}
	chain.commit(p, p.Pending()...)
	chain.durable = chain.height
	must(t, p.Close())
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("an empty pool leaves %v, %v", left, err)
	}
}

func TestCloseKeepsWhatCommittedOnlyInMemory(t *testing.T) {
	chain, dir := newChain(), t.TempDir()
	p := open(t, dir, 1<<10, chain)
	must(t, submit(p, "a"))
	chain.commit(p, []byte("a"))
	must(t, p.Close())
	if got := texts(open(t, dir, 1<<10, newChain()).Pending()); !slices.Equal(got, []string{"a"}) {
		t.Errorf("once the block is lost, the pool has %q", got)
	}
}

func TestASmallerPoolStillTakesAllThatWasHeld(t *testing.T) {
	dir := t.TempDir()
	large := open(t, dir, 4<<10, newChain())
	for i := range 200 {
		_, err := large.Receive(bytes.Repeat([]byte{byte(i)}, 900))
		must(t, err)
	}
	must(t, large.Close())
	if small := open(t, dir, 1<<10, newChain()); len(small.Pending()) != 200 {
		t.Errorf("restored %d", len(small.Pending()))
	}
}

func TestClientsWhoComeDuringAWriteShareTheNext(t *testing.T) {
	const clients = 20
	p, _ := newPool(t, 1<<10)
	j := <-p.turn
	var posting sync.WaitGroup
	for i := range clients {
		posting.Go(func() {
			if err := submit(p, fmt.Sprint(i)); err != nil || !p.Holds(core.TxID(fmt.Append(nil, i))) {
				t.Errorf("client %d is answered too early, or with %v", i, err)
			}
		})
	}
	for waiting := 0; waiting < clients; runtime.Gosched() {
		p.mutex.Lock()
		waiting = p.unwritten.count
		p.mutex.Unlock()
	}
	if len(p.Pending()) > 0 {
		t.Error("a transaction is proposed before it is kept")
	}
	p.writeNext(j)
	posting.Wait() // with no turn for any of them
	p.turn <- j
}

func TestTheFileDoesNotGrowWithWhatHasCommitted(t *testing.T) {
	const txSize = 32 << 10
	chain, dir := newChain(), t.TempDir()
	p := open(t, dir, 64<<10, chain)
	must(t, submit(p, "the oldest"))
	for i := range 3 * slack / txSize {
		tx := fmt.Append(make([]byte, txSize), i)
		must(t, p.Submit(tx)[0].Err)
		chain.commit(p, tx)
		chain.durable = chain.height
		if size := len(fileIn(t, dir)); size > slack+8*txSize {
			t.Fatalf("after %d transactions it has %d bytes", i, size)
		}
	}
	must(t, closeFile(p))
	if got := texts(open(t, dir, 64<<10, chain).Pending()); !slices.Equal(got, []string{"the oldest"}) {
		t.Errorf("it has %.20q", got)
	}
}

func readAll(data []byte) (txs []string, err error) {
	err = readAnyFormat(bufio.NewReader(bytes.NewReader(data)), func(tx []byte) error { txs = append(txs, string(tx)); return nil })
	return txs, err
}

func TestOnlyTheLastWriteMayBeTorn(t *testing.T) {
	dir := t.TempDir()
	p := open(t, dir, 1<<10, newChain())
	must(t, submit(p, "one"))
	must(t, submit(p, "two"))
	synced := len(fileIn(t, dir))
	must(t, submit(p, "three"))
	must(t, closeFile(p))
	whole := fileIn(t, dir)
	for at := range whole {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 0x40
		for _, data := range [][]byte{whole[:at], flipped} {
			if txs, err := readAll(data); (err != nil) != (at < synced) || err == nil && !slices.Equal(txs, []string{"one", "two"}) {
				t.Errorf("a fault at byte %d of %d gives %q, %v", at, len(whole), txs, err)
			}
		}
	}
}

func TestABadFileIsNamedAndKept(t *testing.T) {
	for version := 1; version <= 2; version++ {
		good := fixture(t, version)
		flipped := bytes.Clone(good)
		flipped[len(good)/2] ^= 1
		for _, c := range []struct {
			data []byte
			want string
		}{
			{nil, "damaged"}, {good[:len(good)-1], "damaged"}, {flipped, "damaged"},
			{append([]byte(family+"3"), good[len(format):]...), `the format is "sievebench-pending/3"`},
		} {
			dir := dirWith(t, c.data)
			_, _, err := Open(dir, core.Genesis{BlockSize: 4 << 10}, newChain())
			if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), FileName) || !bytes.Equal(fileIn(t, dir), c.data) {
				t.Errorf("want %q, got %v", c.want, err)
			}
		}
	}
	if _, err := decodeV1(append(fixture(t, 1), make([]byte, maxSizeV1)...)); err == nil || !strings.Contains(err.Error(), "larger") {
		t.Errorf("a huge file gives %v", err)
	}
}

func FuzzFile(f *testing.F) {
	old := fixture(f, 1)
	f.Add(old[:len(old)-sha256.Size])
	f.Add(fixture(f, 2))
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body) // or no mutation would get past the checksum of format 1
		for _, data := range [][]byte{body, slices.Concat(body, sum[:])} {
			txs, _ := readAll(data)
			for _, tx := range txs {
				if tx == "" || !bytes.Contains(data, append(order.AppendUint32(nil, uint32(len(tx))), tx...)) {
					t.Errorf("%q is read as %q", data, txs)
				}
			}
		}
	})
}
