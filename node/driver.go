package node

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// longestNap lets the protocol see a jump of the clock soon, however long a step is.
const longestNap = 250 * time.Millisecond

// A driver gives the protocol its events, and does what it asks. It decides nothing.
type driver struct {
	*Node
	ctx  context.Context
	born time.Time

	// Nothing waits under mutex: not for the disk, a peer or the log.
	mutex    sync.Mutex
	protocol *protocol.Node
	timer    *time.Timer
	sessions map[wire.LinkID]*transport.Session
	// cancels end the requests and surveys under way, and abandon the proof.
	cancels map[uint64]context.CancelFunc
	abandon context.CancelFunc
}

// newDriver needs the store and the pool. given counts the given peers other than the node itself.
func newDriver(ctx context.Context, n *Node, c Config, given int, checkpointed bool) (*driver, error) {
	d := &driver{
		Node: n, ctx: ctx, born: time.Now(), timer: time.NewTimer(0),
		sessions: map[wire.LinkID]*transport.Session{}, cancels: map[uint64]context.CancelFunc{}, abandon: func() {},
	}
	var err error
	d.protocol, err = protocol.New(protocol.Config{Config: machine.Config{
		Genesis: n.genesis, Store: protocolStore{n.store, n}, State: n.store.State(), Memory: n.store.Memory(),
		Tip: n.store.Durable(), Root: n.store.Goal(), Checkpointed: checkpointed, StartLate: c.StartLate,
		Patience: patienceSteps(c), Retain: inSteps(c.Retain, c), Given: given, Nonce: newNonce, Pending: n.pool.Pending,
	}}, d.time())
	if err != nil {
		return nil, fmt.Errorf("the data in %s: %w", c.DataDir, explainStop(err))
	}
	n.reporter.stand(d.protocol.Status())
	return d, nil
}

func patienceSteps(c Config) uint64 {
	if c.Patience == 0 {
		return machine.DefaultPatience
	}
	return inSteps(c.Patience, c)
}

// inSteps rounds up.
func inSteps(span time.Duration, c Config) uint64 {
	if span <= 0 {
		return 0
	}
	return uint64((span-1)/c.Genesis.Step) + 1
}

func newNonce() (nonce [32]byte) {
	rand.Read(nonce[:])
	return nonce
}

func (d *driver) time() wire.Time {
	return wire.Time{Wall: d.now().Round(0).Sub(d.genesis.Start), Steady: time.Since(d.born)}
}

// read lends the protocol for a question.
func (d *driver) read(question func(p *protocol.Node, now wire.Time)) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	question(d.protocol, d.time())
}

// tell gives the protocol an event, unless the node has stopped, and returns what it had for peers of the first release.
// The caller's goroutine verifies what has arrived, so a peer can send no faster than its messages are checked.
func (d *driver) tell(event func(p *protocol.Node, now wire.Time)) (legacy [][]byte) {
	d.mutex.Lock()
	if d.ctx.Err() != nil {
		d.mutex.Unlock()
		return nil
	}
	now := d.time()
	event(d.protocol, now)
	actions := d.protocol.Actions()
	d.start(actions, now)
	legacy, bans, arrivals := slices.Clone(actions.Legacy), slices.Clone(actions.Bans), slices.Clone(actions.Verify)
	d.mutex.Unlock()

	for _, data := range legacy {
		d.network.legacy.Send(data)
	}
	for _, ban := range bans {
		d.expel(ban)
	}
	for _, arrival := range arrivals {
		d.verify(arrival)
	}
	return legacy
}

// start sets off the actions whose order matters. It needs the mutex.
func (d *driver) start(actions *protocol.Actions, now wire.Time) {
	for i := range actions.Send {
		if s := d.sessions[actions.Send[i].To]; s != nil {
			s.Send(&actions.Send[i].Frame)
		}
	}
	for _, job := range actions.Prove {
		d.abandon()
		ctx, cancel := context.WithCancel(d.ctx)
		deadline := d.born.Add(now.Steady + job.Deadline - now.Wall)
		d.abandon = cancel
		d.tasks.Go(func() { d.prove(ctx, job, deadline) })
	}
	for _, request := range actions.Ask {
		d.begin(request.ID, func(ctx context.Context) { d.ask(ctx, request) })
	}
	if survey := actions.Survey; survey != nil {
		d.begin(survey.ID, func(ctx context.Context) { d.survey(ctx, survey) })
	}
	for _, id := range actions.Cancel {
		d.forget(id)
	}
	if actions.Flush {
		d.saveSoon(actions.Needed, actions.Prune)
	}
	for _, refusal := range actions.Dropped {
		d.metrics.drop(verdictDrops[refusal.Verdict])
	}
	d.reporter.stand(d.protocol.Status())
	d.reporter.post(actions.Notices, actions.Reports)
	d.timer.Reset(min(actions.Wake-(time.Since(d.born)-now.Steady), longestNap))
	d.failed(explainStop(d.protocol.Err()))
}

// begin runs a request or a survey. It needs the mutex.
func (d *driver) begin(id uint64, work func(context.Context)) {
	ctx, cancel := context.WithCancel(d.ctx)
	d.cancels[id] = cancel
	d.tasks.Go(func() { work(ctx) })
}

// forget needs the mutex. It reports whether the work was still wanted.
func (d *driver) forget(id uint64) bool {
	cancel, wanted := d.cancels[id]
	if wanted {
		cancel()
		delete(d.cancels, id)
	}
	return wanted
}

func (d *driver) survey(ctx context.Context, survey *machine.Survey) {
	finding := survey.Run(ctx, d.store)
	d.tell(func(p *protocol.Node, now wire.Time) {
		if d.forget(survey.ID) {
			p.Surveyed(now, finding)
		}
	})
}

func (d *driver) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			// Once the event under way is over, none can start a task or touch the store.
			d.read(func(*protocol.Node, wire.Time) {})
			return nil
		case <-d.timer.C:
			d.tell((*protocol.Node).Tick)
		}
	}
}
