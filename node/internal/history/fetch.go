package history

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A Client asks one connected peer. An error wraps [transport.ErrMalformed] if no correct peer gives that reply.
type Client struct {
	Host *transport.Host
	Peer wire.Peer
}

func (c Client) ask(ctx context.Context, r request, receive func(stream) error) error {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "connected peers only"), frameTimeout)
	defer cancel()
	raw, err := c.Host.NewStream(opening, transport.IDOf(c.Peer), c.Host.Protocol(protocolName))
	if err != nil {
		return err
	}
	// A reset ends the stream without waiting for the peer.
	end := func() { _ = raw.Reset() }
	defer end()
	defer context.AfterFunc(ctx, end)()
	s := stream{raw}
	s.allow(maxRequestSize)
	if _, err := s.Write(transport.Frame(r.encode())); err != nil {
		return err
	}
	return receive(s)
}

// Keys asks which messages the peer holds after a key. A page of under [wire.PageKeys] is the last.
func (c Client) Keys(ctx context.Context, after wire.Key) (keys []wire.Key, err error) {
	err = c.ask(ctx, request{askKeys, []wire.Key{after}}, func(s stream) error {
		data, err := s.read(wire.PageKeys * keySize)
		if err == nil {
			keys, err = decodePage(data, after)
		}
		return err
	})
	return keys, err
}

// Messages asks for up to [wire.MaxAsked] messages. take gets what the peer claims each to be,
// or no bytes if it has none, and ends the fetch with an error.
func (c Client) Messages(ctx context.Context, keys []wire.Key, take func(wire.Key, []byte) error) error {
	return c.ask(ctx, request{askMessages, keys}, func(s stream) error {
		for _, key := range keys {
			data, err := s.read(c.Host.Genesis.MaxMessageSize())
			if err == nil {
				err = take(key, data)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Blocks asks for a block and its ancestors, up to [wire.MaxBlocks] in all. take gets only
// blocks that match their IDs, the youngest first, and says whether it wants the parent.
func (c Client) Blocks(ctx context.Context, block mmr.BlockID, count int, take func(mmr.BlockID, mmr.Block) bool) error {
	return c.ask(ctx, request{askBlocks, []wire.Key{{Step: uint64(count), ID: core.ID(block)}}}, func(s stream) error {
		for range count {
			data, err := s.read(mmr.MaxBlockSize)
			if err != nil || len(data) == 0 {
				return err
			}
			b, err := c.Host.Genesis.DecodeBlock(block, data)
			if err != nil {
				return fmt.Errorf("%w: %w", transport.ErrMalformed, err)
			}
			if !take(block, b) {
				return nil
			}
			block = b.Parent
		}
		// Waiting for the end keeps a complete exchange from looking cut off to the peer.
		_, err := s.read(0)
		return err
	})
}
