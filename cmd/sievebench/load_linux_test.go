package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A crowd of clients posts transactions that are all different, and remembers those that were accepted.
type crowd struct {
	size     int
	pause    time.Duration
	serial   atomic.Int64
	mutex    sync.Mutex
	accepted []int64
}

func (c *crowd) tx(serial int64) string { return fmt.Sprintf("%-*d", c.size, serial) }

// post goes on until ctx ends, or the node does.
func (c *crowd) post(ctx context.Context, url string, clients int) {
	transport := &http.Transport{MaxIdleConnsPerHost: clients}
	defer transport.CloseIdleConnections()
	var posting sync.WaitGroup
	for range clients {
		posting.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(c.pause) {
				serial := c.serial.Add(1)
				response, err := (&http.Client{Transport: transport}).Post(url+"/v1/tx", "", strings.NewReader(c.tx(serial)))
				if err != nil {
					return
				}
				_, _ = io.Copy(io.Discard, response.Body) // the code is the promise
				_ = response.Body.Close()
				if response.StatusCode != http.StatusAccepted {
					time.Sleep(100 * time.Millisecond)
					continue
				}
				c.mutex.Lock()
				c.accepted = append(c.accepted, serial)
				c.mutex.Unlock()
			}
		})
	}
	posting.Wait()
}

func (c *crowd) count() int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return len(c.accepted)
}

func (p *process) awaitEmptyPool() {
	p.await("the pool to empty", func() bool { return p.metric("sievebench_pending_txs") == 0 })
	p.awaitHeight(p.status().Height + 1)
}

func TestNoAcceptedTransactionIsLostToAKill(t *testing.T) {
	t.Parallel()
	const step = 200 * time.Millisecond
	kills := 4
	if *longRuns {
		kills = 1000
	}
	c := newCluster(t, "--step", step.String(), "--block-size", "1048576")
	p := c.add(1, lightNode...)
	p.awaitHeight(1)
	clients, random := &crowd{size: 1024, pause: 5 * time.Millisecond}, rand.New(rand.NewPCG(1, 2))
	for kill := range kills {
		// Most lives end among the first writes, and every fourth around a commit.
		accepted, height := clients.count(), p.status().Height
		var posting sync.WaitGroup
		posting.Go(func() { clients.post(t.Context(), p.url, 4) })
		p.await("a transaction to be accepted", func() bool { return clients.count() > accepted })
		life := step / 10
		if kill%4 == 3 {
			p.awaitHeight(height + 1)
			life = 2 * step
		}
		time.Sleep(time.Duration(random.Int64N(int64(life))))
		if kill%10 == 1 {
			p.signal(syscall.SIGHUP)
			time.Sleep(step / 4)
		}
		p.kill()
		posting.Wait()
		p.start()
	}
	p.awaitEmptyPool()
	counts, lost := txCounts(p.chain()), 0
	for _, serial := range clients.accepted {
		if counts[clients.tx(serial)] != 1 {
			lost++
		}
	}
	if t.Logf("%d kills: %d of %d accepted transactions did not commit once, in %d blocks", kills, lost, len(clients.accepted), p.status().Height); lost > 0 {
		t.Fail()
	}
}

func TestIdleClientsCannotTakeAllDescriptors(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "--step", "300ms")
	p := c.define(lightNode...)
	p.wrapper = []string{"sh", "-c", `ulimit -n 256 && exec "$@"`, "sh"}
	p.start()
	var idle []net.Conn
	for range 300 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		c.must(err)
		idle = append(idle, conn)
	}
	// By then the store has had to open new segments.
	p.awaitLog(`step=\d+ height=5 `)
	for _, conn := range idle {
		c.must(conn.Close())
	}
	if strings.Contains(p.log(), "too many open files") {
		t.Error("the node ran out of descriptors")
	}
}

// readSlowly takes 40 kB a second until ctx ends, and fails if the node ends the reply.
func readSlowly(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	for body := bufio.NewReader(response.Body); err == nil; time.Sleep(200 * time.Millisecond) {
		_, err = body.Discard(8000)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// fullBlocks runs a node whose pool is kept full, until it has committed some blocks of 4 MiB. They must be 95% full.
func fullBlocks(t *testing.T, txSize int, blocks uint64) (p *process, first uint64) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	c := newCluster(t, "--step", "1s", "--block-size", "4194304")
	p = c.add(1, lightNode...)
	p.awaitHeight(1)
	ctx, stop := context.WithCancel(t.Context())
	var posting sync.WaitGroup
	posting.Go(func() { (&crowd{size: txSize}).post(ctx, p.url, 64) })
	first = p.status().Height + 4
	p.awaitHeight(first + blocks - 1)
	stop()
	posting.Wait()

	txs := 0
	for _, b := range p.chain()[first-1:][:blocks] {
		txs += len(b.Txs)
	}
	filled := float64(txs*txSize) / float64(blocks*4<<20)
	if t.Logf("64 clients filled %.1f%% of %d blocks", 100*filled, blocks); filled < 0.95 {
		t.Fail()
	}
	return p, first
}

func TestClientsThatWaitForSyncsFillTheLargestBlocks(t *testing.T) { fullBlocks(t, 1024, 10) }

func TestSlowReadersTakeLittleMemory(t *testing.T) {
	const blocks = 6
	p, first := fullBlocks(t, 64<<10, blocks) // a reader holds the most for the largest transactions
	p.awaitEmptyPool()
	// A restart gives back the memory of the pool, which would hide that of the readers.
	p.kill()
	p.start()
	p.settle()
	memory := func() float64 { return p.metric("process_resident_memory_bytes") / 1e6 }
	before, missed := memory(), p.metric("sievebench_missed_steps_total")

	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	for i := range uint64(192) {
		route := []string{"events", "blocks", "blocks"}[i%3]
		readers.Go(func() {
			if err := readSlowly(ctx, fmt.Sprintf("%s/v1/%s?from=%d", p.url, route, first+i/3%blocks)); err != nil {
				t.Errorf("a reader of %s: %v", route, err)
			}
		})
	}
	peak := before
	for range 20 {
		p.awaitSteps(1)
		peak = max(peak, memory())
	}
	missed = p.metric("sievebench_missed_steps_total") - missed
	stop()
	readers.Wait()
	if t.Logf("resident memory went from %.0f to %.0f MB, and %.0f of 20 steps were missed", before, peak, missed); peak > 200 || missed > 0 {
		t.Fail()
	}
}
