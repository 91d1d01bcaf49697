package node

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/node/internal/status"
)

// maxUnreported bounds what waits for an OnStep that has stopped returning.
const maxUnreported = 4096

// A reporter keeps, logs and counts what the protocol says, on a goroutine of its own.
type reporter struct {
	*Node
	onStep             func(Report)
	patience           uint64
	roster             roster
	ceiling, weight    atomic.Uint64
	verifying, futures atomic.Int64
	posted             chan struct{}
	// diagnosed is the code of the diagnosis that was logged last, and warnedOfPatience is for the present hold.
	diagnosed        string
	warnedOfPatience bool

	mutex    sync.Mutex
	backlog  []func()
	standing machine.Status
	steps    status.Steps
	warned   map[string]time.Time
}

func newReporter(n *Node, c Config) *reporter {
	return &reporter{Node: n, onStep: c.OnStep, patience: patienceSteps(c), posted: make(chan struct{}, 1), warned: map[string]time.Time{}}
}

func (r *reporter) post(notices []machine.Notice, reports []machine.Report) {
	if len(notices)+len(reports) == 0 {
		return
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.backlog) > maxUnreported {
		return
	}
	for _, notice := range notices {
		r.backlog = append(r.backlog, func() { r.logNotice(notice) })
	}
	for _, report := range reports {
		report.Arrivals = slices.Clone(report.Arrivals)
		verifying := time.Duration(r.verifying.Swap(0))
		r.backlog = append(r.backlog, func() { r.report(report, verifying) })
	}
	select {
	case r.posted <- struct{}{}:
	default:
	}
}

func (r *reporter) stand(s machine.Status) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.standing = s
}

// snapshot never waits for the protocol.
func (r *reporter) snapshot() (machine.Status, status.Steps) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.standing, r.steps
}

func (r *reporter) run(ctx context.Context) error {
	for stopping := false; !stopping; {
		select {
		case <-ctx.Done():
			stopping = true
		case <-r.posted:
		}
		r.mutex.Lock()
		backlog := r.backlog
		r.backlog = nil
		r.mutex.Unlock()
		for _, do := range backlog {
			do()
		}
	}
	return nil
}

func (r *reporter) report(step machine.Report, verifying time.Duration) {
	out := Report{
		Step: step.Step, Doubtful: step.State != machine.Active,
		Delivered: step.Delivered, Filtered: step.Filtered, Coffer: step.Coffer, FilteredIDs: step.FilteredIDs,
		Late: step.Late, Verifying: verifying, LastArrival: step.LastArrival,
		Sent: step.Sent.ID, Weight: step.Sent.Weight, MessageBytes: len(step.Sent.Data), Height: r.store.Durable().Height,
	}
	if step.ProofEnd > step.ProofStart {
		out.Leaves, out.ProofStart, out.Proving = step.Leaves, r.genesis.Start.Add(step.ProofStart), step.ProofEnd-step.ProofStart
	}
	out.Peers = r.network.Peers()
	out.ReceivedBytes, _ = r.network.host.Traffic()
	out.MessageBytesReceived, out.MessageBytesDistinct = r.driver.copies()
	var err error
	out.StoreBytes, err = r.store.Size()
	r.failed(err)

	r.mutex.Lock()
	r.steps.Add(step, r.standing.Needed)
	r.mutex.Unlock()
	r.weight.Store(out.Weight)
	if r.genesis.ProofFormat == dpow.Format2 && out.Weight > r.ceiling.Load() {
		r.ceiling.Store(out.Weight)
	}
	r.metrics.observe(out, step.Missed)
	r.learnt.observe(out, r.devices.all())
	r.logStep(out, step)
	r.logStatus(r.Status())
	r.logWarnings(out)
	if r.onStep != nil {
		r.onStep(out)
	}
}

func (r *reporter) logStep(out Report, step machine.Report) {
	attrs := []slog.Attr{
		slog.Uint64("step", out.Step), slog.Uint64("height", out.Height), slog.Int("peers", out.Peers), slog.Int("delivered", out.Delivered.Messages),
		slog.Uint64("weight", out.Weight), slog.Duration("proving", out.Proving.Round(time.Millisecond)),
	}
	for _, unusual := range []slog.Attr{
		slog.Int("filtered", out.Filtered.Messages), slog.Int("late", out.Late.Messages), slog.Int("retries", step.Retries), slog.Int64("missed", int64(step.Missed)),
	} {
		if unusual.Value.Int64() != 0 {
			attrs = append(attrs, unusual)
		}
	}
	if standing, _ := r.snapshot(); step.State == machine.InDoubt && standing.State == machine.InDoubt {
		attrs = append(attrs, slog.Uint64("delivered_weight", out.Delivered.Weight), slog.Uint64("needed_weight", standing.Needed), slog.Uint64("patience_left", standing.PatienceLeft))
	}
	r.log.LogAttrs(context.Background(), slog.LevelInfo, string(step.State), attrs...)
}

func (r *reporter) logWarnings(out Report) {
	// Correct nodes filter nothing of each other's, so a third is an attack or another side of a partition.
	if out.Filtered.Weight > 0 && 2*out.Filtered.Weight >= out.Delivered.Weight {
		r.warn("much valid weight is being filtered out: the network is partitioned or under attack, or this node is on a fork",
			slog.String("filtered", fmt.Sprintf("%d of %d", out.Filtered.Weight, out.Filtered.Weight+out.Delivered.Weight)))
	}
	if ceiling := r.ceiling.Load(); out.Weight > 0 && out.Weight < ceiling/2 {
		r.warn("the host is too slow or too busy for its weight, which has been lowered", slog.String("weight", fmt.Sprintf("%d of %d", out.Weight, ceiling)))
	}
	if futures := r.futures.Swap(0); futures > 0 {
		r.warn("messages come from the future: check this host's clock, unless a peer is at fault", slog.String("messages", fmt.Sprint(futures)))
	}
}

// warn logs a lasting condition, at most twice a minute. It never waits, and any goroutine may call it.
func (r *reporter) warn(message string, attrs ...slog.Attr) {
	r.warnEvery(30*time.Second, message, attrs...)
}

func (r *reporter) warnEvery(interval time.Duration, message string, attrs ...slog.Attr) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if time.Since(r.warned[message]) > interval {
		r.warned[message] = time.Now()
		r.log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
	}
}
