package history_test

import (
	"flag"
	"io"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/internal/shaper"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/history"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
)

var (
	longRuns    = flag.Bool("long", false, "time the relay during a fetch, which needs a quiet machine")
	must, await = peertest.Must, peertest.Await
)

// source has, under each key, as many bytes as the key has steps.
type source struct{}

func (source) Keys(wire.Key, int) []wire.Key          { return nil }
func (source) Block(mmr.BlockID) *mmr.Block           { return &mmr.Block{Step: 7} }
func (source) Message(key wire.Key, _ *[]byte) []byte { return make([]byte, key.Step) }

func (source) Urgent(_ wire.Peer, id mmr.BlockID) bool { return id != mmr.BlockID{2} }

func ignore(wire.Key, []byte) error { return nil }

func clientOf(t *testing.T, server *peertest.Peer) history.Client {
	return history.Client{Host: peertest.Linked(t, peertest.Options{Genesis: server.Genesis}, server).Host, Peer: server.PeerName()}
}

func TestStalledAndExcessRequestsAreEnded(t *testing.T) {
	t.Parallel()
	client := clientOf(t, peertest.Start(t, peertest.Options{History: source{}}))
	var streams []network.Stream
	for range 12 {
		s, err := client.Host.NewStream(t.Context(), transport.IDOf(client.Peer), client.Host.Protocol("/history"))
		must(t, err)
		_, _ = s.Write([]byte{1}) // it may be refused already
		streams = append(streams, s)
	}
	for _, s := range streams {
		if _, err := io.ReadAll(s); err == nil {
			t.Error("half a request is answered")
		}
	}
	await(t, "a request to be served again", func() bool {
		_, err := client.Keys(t.Context(), wire.Key{})
		return err == nil
	})
	if err := client.Blocks(t.Context(), mmr.BlockID{1}, 1, func(mmr.BlockID, mmr.Block) bool { return true }); err == nil {
		t.Error("a block that was not asked for is taken")
	}
}

// Only a lower bound is checked, which no load on the host can break.
func TestHistoryWaitsInTheReserveAndNoAskerTimesOut(t *testing.T) {
	t.Parallel()
	server := peertest.Start(t, peertest.Options{History: source{}, Ahead: peertest.Genesis.SendAt})
	client, began := clientOf(t, server), time.Now()
	must(t, client.Messages(t.Context(), []wire.Key{{Step: 100_000}}, ignore))
	if took := time.Since(began); took < 2500*time.Millisecond {
		t.Errorf("a message is served in %v while the relay has the link", took)
	}
}

func TestARequestForOneBlockNeverWaits(t *testing.T) {
	t.Parallel()
	server := peertest.Start(t, peertest.Options{})
	inReserve := func() time.Time { return peertest.Genesis.Start.Add(peertest.Genesis.SendAt) }
	// With the trickle used up, whatever gives way is never served.
	trickle := history.Serve(t.Context(), server.Host, source{}, inReserve).TrickleRate()
	trickle.SetLimit(1)
	trickle.AllowN(time.Now(), trickle.Burst())
	client := clientOf(t, server)
	for range 4 {
		go client.Messages(t.Context(), []wire.Key{{Step: 1}}, ignore) //nolint:errcheck // it ends with the test
	}
	served := 0
	count := func(mmr.BlockID, mmr.Block) bool { served++; return true }
	const blocks = 100
	for range blocks {
		must(t, client.Blocks(t.Context(), source{}.Block(mmr.BlockID{}).ID(), 1, count))
	}
	must(t, client.Blocks(t.Context(), mmr.BlockID{2}, 1, count))
	if served != blocks {
		t.Errorf("%d blocks are served, and %d were urgent", served, blocks)
	}
}

// TestRelayDuringAFetch sends a message of 100 kB at each send time, over a link of 10 Mbit/s with a round trip of 20 ms.
func TestRelayDuringAFetch(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	const size, steps, bitsPerSecond = 100_000, 10, 10e6
	g := peertest.Genesis
	g.Start, g.Step, g.SendAt = time.Now(), time.Second, 600*time.Millisecond
	server, client := peertest.Start(t, peertest.Options{Genesis: g, History: source{}}), peertest.Start(t, peertest.Options{Genesis: g})
	link := shaper.New(bitsPerSecond, 10*time.Millisecond)
	defer link.Close()
	proxy, err := link.Link(new(shaper.Port), new(shaper.Port), transport.AddrPort(server.Network().ListenAddresses()[0]).String())
	must(t, err)
	must(t, client.Dial(t.Context(), server.ID(), netip.MustParseAddrPort(proxy)))
	await(t, "the link", func() bool { return server.Links.Working() == 1 })

	relayTimes := func() (times []time.Duration) {
		for range steps {
			step, _ := g.StepAt(time.Now())
			time.Sleep(time.Until(g.StepStart(step + 1).Add(g.SendAt)))
			began, frames := time.Now(), client.Count("frame")
			for piece := range slices.Chunk(make([]byte, size), relay.PieceSize) {
				server.Broadcast(relay.Frame{Kind: relay.Piece, Data: piece})
				frames++
			}
			for client.Count("frame") < frames {
				time.Sleep(time.Millisecond)
			}
			times = append(times, time.Since(began))
		}
		slices.Sort(times)
		return times
	}
	alone := relayTimes()
	var fetched, failed atomic.Int64
	for range 4 {
		go func() {
			count := func(_ wire.Key, data []byte) error { fetched.Add(int64(len(data))); return nil }
			for t.Context().Err() == nil {
				if (history.Client{Host: client.Host, Peer: server.PeerName()}).Messages(t.Context(), slices.Repeat([]wire.Key{{Step: size}}, wire.MaxAsked), count) != nil {
					failed.Add(1)
				}
			}
		}()
	}
	began := time.Now()
	during := relayTimes()
	t.Logf("alone, a median of %v and at worst %v; during a fetch, %v and %v; the fetch got %.0f%% of the link",
		alone[steps/2], alone[steps-1], during[steps/2], during[steps-1], 100*8*float64(fetched.Load())/time.Since(began).Seconds()/bitsPerSecond)
	if during[steps-1] > g.Step-g.SendAt || failed.Load() > 0 {
		t.Errorf("a message took longer than the reserve, or %d requests failed", failed.Load())
	}
}

func TestGreedyPeersCannotStarveAnother(t *testing.T) {
	t.Parallel()
	const greedy = 3
	server := peertest.Start(t, peertest.Options{})
	total := history.Serve(t.Context(), server.Host, source{}, time.Now).TotalRate()
	total.SetLimit(1 << 20)
	total.SetBurst(history.GreatestTurn)
	for range greedy {
		client := clientOf(t, server)
		for range 4 {
			go client.Messages(t.Context(), []wire.Key{{Step: 1 << 20}}, ignore) //nolint:errcheck // it ends with the test
		}
	}
	await(t, "the rate to be used up", func() bool { _, sent := server.Traffic(); return sent > 1<<20 })
	if ahead := -total.Tokens(); ahead > greedy*history.GreatestTurn {
		t.Errorf("%.0f bytes are ahead of the next request", ahead)
	}
	must(t, clientOf(t, server).Messages(t.Context(), []wire.Key{{Step: 100_000}}, ignore))
}
