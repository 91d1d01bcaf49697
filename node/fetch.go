package node

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/gossip"
	"github.com/sievebench/sievebench/node/internal/store"
)

const (
	// maxSources is how many peers are asked. One correct peer among them is enough.
	maxSources = 4
	retryPause = 100 * time.Millisecond
	// maxRepairs bounds the messages, and the chains, that one step fetches by name. A false name costs its maker nothing.
	maxRepairs = gossip.MaxAsked
)

var errWithheld = errors.New("the peer lists a message that it does not serve, or one from the future")

// solitary reports whether the node is a network by itself, as far as it has ever known.
func (n *Node) solitary() bool { return !n.network.Dials() && !n.inbox.company.Load() }

// fetchHistory gets every message from a step on that its peers hold. It returns false if ctx ends first.
func (n *Node) fetchHistory(ctx context.Context, from uint64) bool {
	for ctx.Err() == nil {
		peers, since := n.network.Peers()
		if peers == 0 && n.solitary() {
			return true
		}
		// Only once gossip flows does a fetch leave no gap behind it.
		settled := time.Since(since) > gossip.Settling
		if peers > 0 && n.fetchRound(ctx, from) && settled {
			return ctx.Err() == nil
		}
		sleep(ctx, retryPause)
	}
	return false
}

// fetchRound asks several peers at once, and reports whether any served all that it listed. It waits for
// every one that keeps serving, since the quickest may have left something out.
func (n *Node) fetchRound(ctx context.Context, from uint64) bool {
	var asking sync.WaitGroup
	var served atomic.Bool
	claims := &claims{keys: map[store.Key]bool{}}
	for _, peer := range n.network.Sources(maxSources) {
		asking.Go(func() {
			if err := n.fetchFrom(ctx, peer, store.Key{Step: from}, claims); err == nil {
				served.Store(true)
			} else if ctx.Err() == nil {
				n.network.Bench(peer)
				n.log.Warn("a peer failed to serve history", "peer", peer, "cause", err)
			}
		})
	}
	asking.Wait()
	return served.Load()
}

// claims are the messages that some peer is being asked for.
type claims struct {
	mutex sync.Mutex
	keys  map[store.Key]bool
}

func (c *claims) take(key store.Key) (wasFree bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	wasFree, c.keys[key] = !c.keys[key], true
	return wasFree
}

func (c *claims) release(keys []store.Key) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, key := range keys {
		delete(c.keys, key)
	}
}

func (n *Node) fetchFrom(ctx context.Context, peer gossip.Peer, after store.Key, claims *claims) error {
	for {
		page, err := n.network.FetchKeys(ctx, peer, after)
		if err != nil || len(page) == 0 {
			return err
		}
		if after = page[len(page)-1]; after.Step > n.currentStep()+2 {
			return errWithheld
		}
		// Peers share the download, and then each is asked for whatever the others have not delivered.
		for _, sharing := range []bool{true, false} {
			if err := n.fetchPage(ctx, peer, page, claims, sharing); err != nil {
				return err
			}
		}
		if len(page) < gossip.PageKeys {
			return nil
		}
	}
}

func (n *Node) fetchPage(ctx context.Context, peer gossip.Peer, page []store.Key, claims *claims, sharing bool) error {
	for len(page) > 0 {
		var wanted []store.Key
		for ; len(page) > 0 && len(wanted) < gossip.MaxAsked; page = page[1:] {
			held, err := n.store.Has(page[0])
			if n.failed(err) {
				return err
			}
			if !held && page[0].Step <= n.currentStep()+1 && (claims.take(page[0]) || !sharing) {
				wanted = append(wanted, page[0])
			}
		}
		if len(wanted) == 0 {
			break
		}
		err := n.network.FetchMessages(ctx, peer, wanted, func(key store.Key, data []byte) error {
			if len(data) == 0 {
				return errWithheld
			}
			_, err := n.inbox.accept(data, fromHistory, &key)
			return err
		})
		if claims.release(wanted); err != nil {
			return err
		}
	}
	return nil
}

// repair fetches what a step found missing. Peers need not have it, since it may not exist.
func (n *Node) repair(ctx context.Context, out core.Outcome) {
	var keys []store.Key
	for _, id := range out.MissingMessages[:min(len(out.MissingMessages), maxRepairs)] {
		keys = append(keys, store.Key{Step: out.Header.Step - 2, ID: id})
	}
	for _, peer := range n.network.Sources(maxSources) {
		var err error
		if len(keys) > 0 {
			err = n.network.FetchMessages(ctx, peer, slices.Clone(keys), func(key store.Key, data []byte) (err error) {
				if len(data) > 0 {
					if _, err = n.inbox.accept(data, fromRepair, &key); err == nil {
						keys = slices.DeleteFunc(keys, func(k store.Key) bool { return k == key })
					}
				}
				return err
			})
		}
		for _, id := range out.MissingBlocks[:min(len(out.MissingBlocks), maxRepairs)] {
			if err == nil {
				err = n.fetchVotedChain(ctx, peer, id, out.Header.Step)
			}
		}
		if err != nil && ctx.Err() == nil {
			n.network.Bench(peer)
		}
	}
}

// fetchVotedChain gets a block and its ancestors while they could count: their steps must fall, and stay
// above that of the last committed block. Blocks take no work, so nothing else bounds a made-up chain.
func (n *Node) fetchVotedChain(ctx context.Context, peer gossip.Peer, id mmr.BlockID, ceiling uint64) error {
	tip, floor := n.store.Durable(), uint64(0)
	if tip.Height > n.genesis.Base.Height {
		last, _, err := n.store.Block(tip.ID)
		if n.failed(err) {
			return err
		}
		floor = last.Step
	}
	if !n.lacks(id) || tip.Height < n.genesis.Base.Height {
		return nil
	}
	return n.network.FetchBlocks(ctx, peer, id, gossip.MaxBlocks, func(id mmr.BlockID, b mmr.Block) bool {
		if b.Step >= ceiling || b.Size() > n.genesis.BlockSize {
			return false
		}
		ceiling = b.Step
		return !n.failed(n.store.AddBlock(id, b)) && b.Step > floor && n.lacks(b.Parent)
	})
}

func (n *Node) lacks(id mmr.BlockID) bool {
	_, held, err := n.store.Block(id)
	return !n.failed(err) && !held && id != mmr.BlockID{}
}

// fetchBase gets the chain that the genesis carries on from. The genesis vouches for all of it.
func (n *Node) fetchBase(ctx context.Context) error {
	const complaintInterval = 10 * time.Second
	at, have := n.genesis.Base, n.store.Durable().Height
	for complained := time.Now(); at.Height > have && at.ID != (mmr.BlockID{}) && ctx.Err() == nil; {
		b, held, err := n.store.Block(at.ID)
		if err != nil {
			return err
		}
		if held {
			at = core.Tip{ID: b.Parent, Height: at.Height - 1}
			continue
		}
		for _, peer := range n.network.Sources(maxSources) {
			if n.lacks(at.ID) && n.network.FetchBlocks(ctx, peer, at.ID, gossip.MaxBlocks, func(id mmr.BlockID, b mmr.Block) bool {
				return !n.failed(n.store.AddBlock(id, b))
			}) != nil {
				n.network.Bench(peer)
			}
		}
		if n.lacks(at.ID) && sleep(ctx, retryPause) && time.Since(complained) > complaintInterval {
			complained = time.Now()
			n.log.Warn("no peer has the chain that the genesis carries on from, so nothing commits: connect a node that has its old data directory", "height", at.Height)
		}
	}
	return nil
}
