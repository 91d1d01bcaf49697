package transport

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

// DialGiven connects to a peer at the addresses that the operator gave.
func (h *Host) DialGiven(ctx context.Context, id Peer) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	addrs, unresolved := resolve(ctx, h.GivenAddrs(id))
	h.gate.trust(addrs)
	if err := h.connect(ctx, peer.AddrInfo{ID: id, Addrs: addrs}); err != nil {
		return errors.Join(unresolved, explainDial(err))
	}
	return nil
}

// explainDial leaves out the library's layers, each of which repeats the address.
func explainDial(err error) error {
	if other, is := errors.AsType[sec.ErrPeerIDMismatch](err); is {
		return fmt.Errorf("the node there has the peer ID %s: correct --peer, or give that node its old peer.key", other.Actual)
	}
	if errno, is := errors.AsType[syscall.Errno](err); is {
		return errno
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("no handshake within %v: check the address and the firewall", handshakeTimeout)
	}
	return err
}

// Dial connects to a peer, and succeeds only if it is at that address.
func (h *Host) Dial(ctx context.Context, id Peer, addr netip.AddrPort) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := h.connect(ctx, peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{Multiaddr(addr)}}); err != nil {
		return err
	}
	there := func(conn network.Conn) bool { return AddrPort(conn.RemoteMultiaddr()) == addr }
	if conns := h.Network().ConnsToPeer(id); len(conns) > 0 && !slices.ContainsFunc(conns, there) {
		return errors.New("it dialled in meanwhile, which says nothing of the address")
	}
	return nil
}

func (h *Host) connect(ctx context.Context, target peer.AddrInfo) error {
	h.gate.open(target)
	defer h.gate.shut(target.ID)
	// A direct dial skips the library's back-off, which would last several steps.
	if err := h.Connect(network.WithForceDirectDial(ctx, "the book backs off"), target); err != nil {
		return err
	}
	agent, _ := h.Peerstore().Get(target.ID, "AgentVersion") // a peer that gives none is dropped as silent
	if name, _ := agent.(string); name != "" && name != h.Name {
		h.Disconnect(NameOf(target.ID))
		return errors.New("it runs another genesis, or another version of the protocol")
	}
	return nil
}

// resolve is only for names that the operator gave.
func resolve(ctx context.Context, addrs []ma.Multiaddr) (resolved []ma.Multiaddr, err error) {
	for _, addr := range addrs {
		found, failure := madns.Resolve(ctx, addr)
		resolved, err = append(resolved, found...), errors.Join(err, failure)
	}
	return resolved, err
}

// noResolver keeps libp2p from looking up names that peers claim.
type noResolver struct{}

func (noResolver) ResolveDNSAddr(context.Context, peer.ID, ma.Multiaddr, int, int) ([]ma.Multiaddr, error) {
	return nil, errors.ErrUnsupported
}

func (noResolver) ResolveDNSComponent(context.Context, ma.Multiaddr, int) ([]ma.Multiaddr, error) {
	return nil, errors.ErrUnsupported
}
