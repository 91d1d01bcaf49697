// Package machine decides what a node delivers, proves, asks for, stores, commits and prunes. It is a part of
// protocol.Node, which has its events. docs/recovery.md explains the rules.
package machine

import (
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/internal/protocol/lines"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// DefaultPatience is in steps.
const DefaultPatience = 30

// Store is the driver's storage. Its reads must see its writes, which need not be durable yet.
type Store interface {
	core.Store
	lines.History
	// Keys lists the first messages after a key.
	Keys(after wire.Key, limit int) ([]wire.Key, error)
	Has(key wire.Key) (bool, error)
	// Add lets a held copy give way to one with a better ticket only if mayReplace.
	Add(m wire.Message, mayReplace bool) (wire.Novelty, error)
	AddBlock(id mmr.BlockID, b mmr.Block) error
	// Remember replaces what a restart begins from.
	Remember(state core.State, memory []byte)
	// Behind reports whether so much waits for the disk that work which can wait should.
	Behind() bool
}

// Config describes a node, and what it had saved.
type Config struct {
	Genesis core.Genesis
	Store   Store
	State   core.State
	Memory  []byte
	Tip     core.Tip
	// Root, unless zero, is a checkpoint's chain, which the node takes on trust and fills in.
	Root core.Tip
	// Checkpointed is set if State is that of a checkpoint which the operator has just given.
	Checkpointed bool
	// StartLate lets a new node start a network in which nobody has sent anything, and an old one resume whatever a peer has pruned.
	StartLate bool
	// Patience is the most steps for which commits are held. With 0 the node commits as the paper does.
	Patience uint64
	// Retain is for how many steps the operator wants messages kept. 0 means for ever.
	Retain uint64
	// Given is how many peers the operator has named.
	Given int
	// Nonce returns secret random bytes, and Pending the transactions to propose.
	Nonce   func() [32]byte
	Pending func() [][]byte
}

// TakesCheckpoint reports whether a node should start from a checkpoint and not from its own last delivery.
// That may lie in the future, if the node's clock was ahead.
func TakesCheckpoint(checkpointStep, savedStep, currentStep uint64) bool {
	return checkpointStep > savedStep || savedStep > currentStep+1
}

// Machine is not safe for concurrent use.
type Machine struct {
	config   Config
	genesis  core.Genesis
	network  core.ID
	store    Store
	core     *core.Core
	out      Tasks
	outgoing []Outgoing
	err      error

	now   wire.Time
	clock clock
	// step is the last one that was taken up, if begun.
	step  uint64
	begun bool

	// recent are the last deliveries on the node's line, oldest first. It is empty while the node is inactive.
	recent []lines.Delivery
	// changes counts the changes of recent.
	changes uint64
	// trusted is the last delivery of all, from which the node bootstraps.
	trusted lines.Delivery
	// tookPart is set once the node has been active in this network, or has seen it start.
	tookPart bool
	absence  absence
	hold     hold
	lock     lock
	fork     fork
	// survey is the one under way, and better a line that the last has found, for the next cut-off.
	survey *Survey
	better lines.Line

	peers      peers
	intake     intake
	challenges challenges
	votes      votes
	work       work
	fetch      *fetch
	repairs    repairs
	lastTip    core.Commit // spares stepOf a read
	serial     uint64      // of jobs, surveys and requests
}

// New starts a node, or restarts it.
func New(c Config, now wire.Time) (*Machine, error) {
	m := &Machine{config: c, genesis: c.Genesis, network: c.Genesis.ID(), store: c.Store, trusted: c.State.Delivery(), now: now}
	var err error
	if m.core, err = core.New(c.Genesis, c.Store, c.State, c.Tip); err != nil {
		return nil, err
	}
	m.hold, m.votes = newHold(c.Patience), votes{whole: map[mmr.BlockID]uint64{}, served: map[servedBlock]bool{}}
	if err := m.recall(c.Memory); err != nil {
		return nil, err
	}
	m.core.Trust(c.Root)
	m.repairs.fill = newFill(c.Genesis.Base, c.Root, c.Tip, now.Steady)
	m.clock = newClock(now)
	step, _ := m.stepAt(now.Wall)
	m.tookPart = m.tookPart || step == 0
	if now.Wall < c.Genesis.SendAt && m.trusted.Step == 0 { // nothing can have been missed yet
		m.recent = append(m.recent, m.trusted)
	} else {
		m.step, m.begun = step, true
		m.leave(Started)
	}
	m.Tick(now)
	return m, m.err
}

// Tick tells the machine the time. It must be called when [Tasks.Wake] says.
func (m *Machine) Tick(now wire.Time) {
	if m.Advance(now) {
		m.pursue()
	}
}

// Err returns why the machine has stopped for good, or nil.
func (m *Machine) Err() error { return m.err }

// Tip returns the committed chain.
func (m *Machine) Tip() core.Tip { return m.core.Tip() }

// Active reports whether the node has a delivery for this step, and so sends.
func (m *Machine) Active() bool { return len(m.recent) > 0 }

// Delivery returns the last delivery, which is empty while the node is inactive, and how often that has changed.
func (m *Machine) Delivery() (last lines.Delivery, changes uint64) {
	if m.Active() {
		last = m.recent[len(m.recent)-1]
	}
	return last, m.changes
}

// flush asks for the store to be saved, and for what neither the operator nor the node needs to be pruned.
// The node needs what follows its last delivery, its last full one, and its last committed block.
func (m *Machine) flush() {
	m.out.Flush, m.out.Needed = true, back(min(m.trusted.Step, m.hold.lastFull, m.stepOf(m.core.Tip())), overlap)
	if m.config.Retain > 0 {
		m.out.Prune = min(m.out.Needed, back(m.step, m.config.Retain))
	}
}

// stepOf returns the step of a chain's last block, or 0 unless that is held and of this network.
func (m *Machine) stepOf(tip core.Tip) uint64 {
	if tip.Height <= m.genesis.Base.Height {
		return 0
	}
	if tip != m.lastTip.Tip {
		last, held, err := m.store.Block(tip.ID)
		if m.failed(err) || !held {
			return 0
		}
		m.lastTip = core.Commit{Tip: tip, Step: last.Step}
	}
	return m.lastTip.Step
}

// failed stops the machine if err is not nil. Only the first cause is kept.
func (m *Machine) failed(err error) bool {
	if err != nil && m.err == nil {
		m.err = err
	}
	return m.err != nil
}

// reach is how many steps back the node compares lines. It covers the longest hold, within reason.
func (m *Machine) reach() int {
	return int(min(2*max(m.config.Patience, DefaultPatience), 4096)) + overlap
}

func (m *Machine) nextSerial() uint64 {
	m.serial++
	return m.serial
}

func back(step, by uint64) uint64 { return step - min(step, by) }

// ErrBadMemory means that what was saved beside the last delivery cannot be read.
var ErrBadMemory = errors.New("the saved memory of the node is damaged, or from a later release")

var errNoNetwork = fmt.Errorf("%w: this node has no history and no peer to ask", core.ErrEmptyStep)
