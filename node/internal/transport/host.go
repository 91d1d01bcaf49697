// Package transport is a node's libp2p host: TCP, TLS and yamux, the gate on connections, and the streams that carry
// the relay's frames. It moves bytes and enforces limits. What the bytes mean is for package protocol to decide.
package transport

import (
	"crypto/ed25519"
	"errors"
	"log/slog"
	"math"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	connrate "github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/descriptors"
)

const (
	// connectTimeout is short since TCP repeats its opening ever more slowly, and a new dial starts afresh.
	connectTimeout = 2 * time.Second
	// handshakeTimeout bounds a whole dial, in either direction.
	handshakeTimeout = 5 * time.Second
	// keepAlive is how long a link may be quiet before it is tested.
	keepAlive = 3 * time.Second
	// A correct peer has about ten streams open, on one connection.
	maxStreamsPerPeer, maxConnsPerPeer = 32, 4
)

// Peer is a peer's identity, as libp2p has it.
type Peer = peer.ID

// NameOf returns a peer's identity as text, which is how the rest of a node knows it.
func NameOf(id Peer) wire.Peer { return wire.Peer(id.String()) }

// IDOf is the inverse of NameOf. For other text it returns an ID that no peer has.
func IDOf(name wire.Peer) Peer {
	id, err := peer.Decode(string(name))
	if err != nil || NameOf(id) != name {
		return ""
	}
	return id
}

// A Doorkeeper says who may connect. Its methods are called concurrently.
type Doorkeeper interface {
	Banned(peer wire.Peer) bool
	// Admits is asked about a peer that dials in and is not banned.
	Admits(peer wire.Peer) bool
}

// A Dialer opens sockets.
type Dialer = tcp.ContextDialer

// Config describes a Host.
type Config struct {
	Genesis core.Genesis
	// Seed is the secret behind the peer's identity.
	Seed [32]byte
	Addresses
	Doorkeeper Doorkeeper
	// Dropped hears of everything that the network code discards. It is called concurrently.
	Dropped func(Drop)
	Log     *slog.Logger

	// Dialer opens the sockets, and Shares bounds their number. Only tests give them.
	Dialer Dialer
	Shares descriptors.Shares
}

// Host is a libp2p host that dials only through [Host.Dial].
type Host struct {
	host.Host
	Config
	// Name stands for the network in the names of protocols and topics.
	Name    string
	gate    *gate
	traffic *traffic
}

// Identity returns the peer that a seed makes.
func Identity(seed [32]byte) Peer {
	id, _ := peer.IDFromPrivateKey(privateKey(seed)) // every Ed25519 key has one
	return id
}

func privateKey(seed [32]byte) crypto.PrivKey {
	key, _ := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:])) // it has the right length
	return key
}

// New returns a host that does not listen yet. Peers learn its protocols when they connect, so set every
// handler before [Host.Listen].
func New(c Config) (*Host, error) {
	if c.Dialer == nil {
		c.Dialer = &net.Dialer{}
	}
	if c.Shares == (descriptors.Shares{}) {
		c.Shares = descriptors.Available()
	}
	h := &Host{Config: c, Name: "/sievebench/1/" + c.Genesis.ID().String()}
	h.gate, h.traffic = newGate(h), newTraffic(h)
	if err := h.assemble(); err != nil {
		return nil, err
	}
	return h, nil
}

// assemble does what libp2p.New would, which links every transport and a framework for injection into the program.
func (h *Host) assemble() error {
	key, id, bus := privateKey(h.Seed), Identity(h.Seed), eventbus.NewBus()
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	resources, err := newResourceManager()
	if err != nil {
		return errors.Join(err, peers.Close())
	}
	// The detector of black holes takes a peer that is down for a lack of IPv6, and then holds back most dials.
	connections, err := swarm.NewSwarm(id, peers, bus, swarm.WithResourceManager(resources), swarm.WithConnectionGater(h.gate),
		swarm.WithMultiaddrResolver(noResolver{}), swarm.WithMetrics(h.traffic), swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return errors.Join(err, resources.Close(), peers.Close())
	}
	var basic *basichost.BasicHost
	err = errors.Join(peers.AddPrivKey(id, key), peers.AddPubKey(id, key.GetPublic()), h.addTCP(connections, key))
	if err == nil {
		// Identify would tell every peer all addresses. Package discovery tells each those that it may know.
		basic, err = basichost.NewHost(connections, &basichost.HostOpts{
			EventBus: bus, UserAgent: h.Name, DisableSignedPeerRecord: true, AddrsFactory: func([]ma.Multiaddr) []ma.Multiaddr { return nil },
		})
	}
	if err != nil {
		return errors.Join(err, connections.Close(), resources.Close(), peers.Close())
	}
	h.Host = basic
	basic.Start()
	return nil
}

func (h *Host) addTCP(connections *swarm.Swarm, key crypto.PrivKey) error {
	muxer := *yamux.DefaultTransport
	muxer.InitialStreamWindowSize = 1 << 20 // a burst should not wait for the window to grow
	muxer.KeepAliveInterval = keepAlive
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: &muxer}}
	security, err := tls.New(tls.ID, key, muxers)
	if err != nil {
		return err
	}
	upgrade, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, connections.ResourceManager(), h.gate)
	if err != nil {
		return err
	}
	// With port reuse, a second node would bind a port that is in use and get no error.
	sockets, err := tcp.NewTCPTransport(upgrade, connections.ResourceManager(), nil, tcp.DisableReuseport(), tcp.WithConnectionTimeout(connectTimeout),
		tcp.WithDialerForAddr(func(ma.Multiaddr) (tcp.ContextDialer, error) { return h.Dialer, nil }))
	if err != nil {
		return err
	}
	return connections.AddTransport(sockets)
}

// newResourceManager limits each peer, and leaves the number of connections to the gate. The library's shared limits
// apply before it knows who connects, so strangers could use them up and shut a given peer out.
func newResourceManager() (network.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Memory: 2 << 30},
		PeerDefault: rcmgr.ResourceLimits{Memory: 64 << 20, StreamsInbound: maxStreamsPerPeer, ConnsInbound: maxConnsPerPeer},
	}
	anyNumber := []rcmgr.ConnLimitPerSubnet{{ConnCount: math.MaxInt}}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithLimitPerSubnet(anyNumber, anyNumber), rcmgr.WithConnRateLimiters(&connrate.Limiter{}), rcmgr.WithMetricsDisabled())
}

// Protocol returns the ID of one of this network's protocols.
func (h *Host) Protocol(suffix string) protocol.ID { return protocol.ID(h.Name + suffix) }

// Disconnect closes every connection with a peer.
func (h *Host) Disconnect(name wire.Peer) {
	_ = h.Network().ClosePeer(IDOf(name)) // they are gone in any case
}
