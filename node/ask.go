package node

import (
	"context"
	"errors"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/history"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// ask carries out one of the protocol's requests.
func (d *driver) ask(ctx context.Context, r machine.Request) {
	var listed []wire.Key
	var err error
	switch peer := (history.Client{Host: d.network.host, Peer: r.Peer}); r.Kind {
	case machine.AskKeys:
		listed, err = peer.Keys(ctx, r.After)
	case machine.AskMessages:
		err = peer.Messages(ctx, r.Keys, func(key wire.Key, data []byte) error { return d.fetched(r.ID, key, data) })
	case machine.AskBlocks:
		err = peer.Blocks(ctx, r.Block, r.Blocks, func(id mmr.BlockID, b mmr.Block) bool { return d.fetchedBlock(r.ID, id, b) })
	}
	d.tell(func(p *protocol.Node, now wire.Time) {
		d.forget(r.ID)
		if errors.Is(err, transport.ErrMalformed) {
			d.metrics.drop(transport.DropBadReply)
			p.Fault(now, r.Peer, "it answered a request for history with something else")
		}
		if err == nil && r.Kind == machine.AskKeys {
			p.Listed(now, r.ID, listed)
		} else {
			p.Ended(now, r.ID, err == nil)
		}
	})
}

func (d *driver) fetched(request uint64, key wire.Key, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	if err := d.store.MakeRoom(); d.failed(err) {
		return err
	}
	message, err := d.check(data)
	if err != nil || key != (wire.Key{Step: message.Step, ID: message.ID}) {
		return transport.ErrMalformed
	}
	d.tell(func(p *protocol.Node, now wire.Time) {
		if p.Fetched(now, request, *message) {
			d.metrics.fetched.Inc()
		}
	})
	return nil
}

func (d *driver) fetchedBlock(request uint64, id mmr.BlockID, b mmr.Block) (more bool) {
	if d.failed(d.store.MakeRoom()) {
		return false
	}
	d.tell(func(p *protocol.Node, now wire.Time) { more = p.FetchedBlock(now, request, id, b) })
	return more
}
