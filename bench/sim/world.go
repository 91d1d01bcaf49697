package sim

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A world is an execution in progress.
type world struct {
	config  Config
	genesis core.Genesis
	step    uint64
	nodes   []*node
	ledger  *ledger
	oracle  *oracle
	referee *referee
	// Separate streams give every adversary the same weights and churn for one seed.
	churn, secrets *rand.Rand
}

func newWorld(c Config) (*world, error) {
	stream := func(n uint64) *rand.Rand {
		var key [32]byte
		binary.LittleEndian.PutUint64(key[:], c.Seed)
		binary.LittleEndian.PutUint64(key[8:], n)
		return rand.New(rand.NewChaCha8(key))
	}
	w := &world{config: c, churn: stream(0), secrets: stream(1), ledger: newLedger(c.Trace), referee: newReferee(c.Seed)}
	w.genesis = core.Genesis{
		Random: randomBytes(w.secrets), Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Step: time.Second, SendAt: time.Second / 2,
		Hash: hashers.SHA256, Paths: 1, MinWeight: 1, MaxWeight: dpow.MaxWeight, BlockSize: 1 << 10,
	}
	w.oracle = newOracle(w.genesis, w.ledger, c.Share, stream(2))
	for i, weight := range nodeWeights(c, w.churn) {
		n := &node{index: i, weight: weight, active: true}
		if err := w.reset(n); err != nil {
			return nil, err
		}
		w.nodes = append(w.nodes, n)
	}
	return w, nil
}

func randomBytes(random *rand.Rand) (b [32]byte) {
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], random.Uint64())
	}
	return b
}

func (w *world) run(ctx context.Context, a adversary) (Result, error) {
	view := &arena{oracle: w.oracle, ledger: w.ledger, network: w.genesis.ID(), random: rand.New(rand.NewChaCha8(randomBytes(w.secrets)))}
	for active := w.nextActive(); w.step < uint64(w.config.Steps); w.step++ {
		headers, err := w.stepNodes(ctx, active)
		if err != nil {
			return Result{}, err
		}
		w.referee.endStep(w.step, active)
		if len(headers) == 0 {
			break
		}

		// The adversary knows what each node delivered, and so how it votes. It learns the
		// rest of the headers, and their tickets, only when its own work is done.
		view.step, view.votes, view.committed = w.step, view.votes[:0], w.referee.tip()
		var correctWork uint64
		for _, h := range headers {
			view.votes = append(view.votes, mmr.Ballot{Weight: h.Weight, Vote: h.Vote})
			correctWork += h.Weight
		}
		w.oracle.open(w.step, correctWork)
		a.work(view)
		w.oracle.close()
		for _, h := range headers {
			m := w.oracle.proveCorrect(h.Header, h.sender)
			w.ledger.send(m, m.Ticket, w.step, everyone)
		}
		active = w.nextActive()
		view.audience = active
		a.release(view)
		if err := errors.Join(w.oracle.err, w.ledger.traceErr); err != nil {
			return Result{}, err
		}
	}
	result := w.referee.result
	result.PeakShare = w.oracle.peakShare
	return result, nil
}

type unproven struct {
	core.Header
	sender int
}

// stepNodes has the active nodes deliver and commit, and returns what they will prove.
func (w *world) stepNodes(ctx context.Context, active []*node) ([]unproven, error) {
	var headers []unproven
	for _, n := range active {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if n.joining {
			if err := w.rejoin(n); err != nil {
				return nil, err
			}
		}
		tx := fmt.Appendf(nil, "%d/%d", w.step, n.index)
		out, err := n.core.Step(w.step, core.Input{Weight: n.weight, Nonce: randomBytes(w.secrets), Pending: [][]byte{tx}})
		switch {
		case errors.Is(err, core.ErrConflict):
			n.stopped = true
			w.referee.report(w.step, n, Consistency, "stopped rather than commit a chain that conflicts with its own")
		case errors.Is(err, core.ErrEmptyStep):
			w.referee.report(w.step, n, TTRB2, "delivered nothing")
		case err != nil:
			return nil, fmt.Errorf("seed %d, step %d, node %d: %w", w.config.Seed, w.step, n.index, err)
		default:
			w.referee.checkDelivery(w.ledger, n, out)
			headers = append(headers, unproven{out.Header, n.index})
		}
		w.referee.checkCommits(w.ledger, w.step, n)
	}
	// Most nodes deliver the same messages, and can share one coffer.
	for i := 1; i < len(headers); i++ {
		if slices.Equal(headers[i].Coffer, headers[i-1].Coffer) {
			headers[i].Coffer = headers[i-1].Coffer
		}
	}
	return headers, nil
}
