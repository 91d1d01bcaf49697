package node

import (
	"cmp"
	"context"
	"sync"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/discovery"
	"github.com/sievebench/sievebench/node/internal/history"
	"github.com/sievebench/sievebench/node/internal/legacy"
	"github.com/sievebench/sievebench/node/internal/topics"
	"github.com/sievebench/sievebench/node/internal/transactions"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A network is the protocols that a node speaks, on one host.
type network struct {
	host      *transport.Host
	links     *transport.Links
	discovery *discovery.Service
	txs       *transactions.Gossip
	legacy    *legacy.Bridge
	stop      context.CancelFunc
	tasks     sync.WaitGroup
}

// openNetwork listens, and begins to dial. It needs the driver.
func (n *Node) openNetwork(c Config, addresses transport.Addresses) error {
	h, err := transport.New(transport.Config{
		Genesis: c.Genesis, Seed: n.peerKey(c), Addresses: addresses, Doorkeeper: peerFacing{n}, Dropped: n.metrics.drop, Log: n.log, Dialer: c.dialer,
	})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	w := &network{host: h, stop: stop}
	n.network = w
	w.links = transport.KeepLinks(ctx, h, n.driver)
	w.discovery = discovery.New(discovery.Config{Host: h, Off: c.NoDiscovery, Dir: c.DataDir, Now: n.now})
	w.txs = transactions.New(h, w.links, peerFacing{n})
	w.legacy = legacy.NewBridge(h, w.links, n.driver.takeLegacy)
	history.Serve(ctx, h, peerFacing{n}, n.now)
	joined := []*topics.Topic{w.txs.Topic()}
	if legacy.CanRun(c.Genesis) {
		joined = append(joined, w.legacy.Topic())
	}
	if err := topics.Join(ctx, h, joined...); err != nil {
		return err
	}
	if err := w.discovery.Listen(); err != nil {
		return err
	}
	n.warnOfCopy()
	w.tasks.Go(func() { w.discovery.Run(ctx) })
	w.tasks.Go(func() { w.legacy.Run(ctx) })
	return nil
}

// Close disconnects. Some calls from peers may still be running after it.
func (w *network) Close() error {
	w.stop()
	err := w.host.Close()
	w.links.Wait()
	w.tasks.Wait()
	return err
}

// Peers counts those with which messages and transactions flow.
func (w *network) Peers() int { return w.links.Working() }

// List returns the links, the oldest first.
func (w *network) List() peerbook.List { return w.discovery.List() }

// SendTransactions waits to keep within the rate that peers accept.
func (w *network) SendTransactions(ctx context.Context, txs [][]byte) error {
	return w.txs.Send(ctx, txs)
}

// PeerID returns the ID of a node that has this [Config.PeerKey], as it stands after /p2p/ in its address.
func PeerID(key [32]byte) string { return transport.Identity(key).String() }

func (n *Node) peerKey(c Config) [32]byte { return *cmp.Or(c.PeerKey, &n.store.PeerSeed) }

// warnOfCopy looks at the node's own entries among the given peers, which are harmless where all hosts share one list.
func (n *Node) warnOfCopy() {
	for _, addr := range n.network.host.ForeignAddrsOfSelf() {
		n.log.Warn("a given peer has this node's own peer ID, and is not dialled. If that is another node, this data directory is a copy of its own: "+
			"stop this node, delete peer.key in the copy, and start again", "peer", addr)
	}
}

// peerFacing is the node as its peers use it: a [transport.Doorkeeper], a [transactions.Receiver] and a [history.Source].
type peerFacing struct{ *Node }

func (p peerFacing) Banned(peer wire.Peer) bool { return p.driver.Banned(peer) }

func (p peerFacing) Admits(peer wire.Peer) bool { return p.network.discovery.Admits(peer) }

func (p peerFacing) Transaction(data []byte) transactions.Verdict { return p.receiveTx(data) }

func (p peerFacing) Junk(from wire.Peer) { p.driver.Fault(from, "it relayed an invalid transaction") }

func (p peerFacing) Keys(after wire.Key, limit int) []wire.Key {
	keys, err := p.store.Keys(after, limit)
	p.failed(err)
	return keys
}

func (p peerFacing) Message(key wire.Key, buffer *[]byte) []byte {
	data, err := p.store.MessageVia(buffer, key)
	p.failed(err)
	return data
}

func (p peerFacing) Block(id mmr.BlockID) *mmr.Block {
	b, held, err := p.store.Block(id)
	if p.failed(err) || !held {
		return nil
	}
	return &b
}

func (p peerFacing) Urgent(peer wire.Peer, id mmr.BlockID) (urgent bool) {
	p.driver.tell(func(n *protocol.Node, now wire.Time) { urgent = n.BlockAsked(now, peer, id) })
	return urgent
}
