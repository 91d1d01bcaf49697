package fleet

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/peerkey"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/results"
)

// KeyFile is in a host's directory, which is the current one of whatever the playbooks run there.
const KeyFile = "peer.key"

// A Description is what the playbooks need to know of a host.
type Description struct {
	Dir    string `json:"dir"`
	PeerID string `json:"peer_id"`
	// Listen and Announce are the multiaddrs of its node, and TestListen and TestAnnounce those of measurements.
	Listen       string `json:"listen"`
	Announce     string `json:"announce"`
	TestListen   string `json:"test_listen"`
	TestAnnounce string `json:"test_announce"`
	Systemd      bool   `json:"systemd"`
	Root         bool   `json:"root"`
	// ProfileHash is empty unless the host has a profile that was made on its present hardware.
	ProfileHash string `json:"profile_hash"`
	// ProfileDevices is set if that profile was made on more than the processor.
	ProfileDevices bool `json:"profile_devices"`
	// Genesis is empty unless the host belongs to a network. PlanCreated tells that network's plan from others.
	Genesis     string `json:"genesis"`
	PlanCreated string `json:"plan_created"`
}

var dnsName = regexp.MustCompile(`^[A-Za-z0-9_.-]+$`)

// Describe describes this host, and makes its peer key if need be. address is the one that the inventory gives
// for other hosts to use, if any, and reachedAt the one that Ansible used.
func Describe(address, reachedAt string, port int) (d Description, err error) {
	if port < 1 || port >= 65535 {
		return d, fmt.Errorf("sievebench_port is %d, and must be 1 to 65534", port)
	}
	listen, announce, err := prefixes(cmp.Or(address, ownAddress(reachedAt).String()))
	if err != nil {
		return d, err
	}
	key, err := peerkey.ReadOrMake(KeyFile)
	if err != nil {
		return d, err
	}
	at := func(prefix string, port int) string { return fmt.Sprint(prefix, "/tcp/", port) }
	d = Description{
		PeerID: node.PeerID(key), Listen: at(listen, port), Announce: at(announce, port), TestListen: at(listen, port+1), TestAnnounce: at(announce, port+1),
		Systemd: runsSystemd(), Root: os.Geteuid() == 0,
	}
	if p, err := results.ReadProfile("profile.json"); err == nil {
		if changes, _ := p.Host.Changes(calibrate.ThisHost("")); len(changes) == 0 {
			d.ProfileHash, d.ProfileDevices = string(p.Hash), p.DeviceIDs() != nil
		}
	}
	// A host that has no network lacks both files.
	var plan struct{ Created string }
	genesis, _ := os.ReadFile("genesis.json")
	planText, _ := os.ReadFile("plan.json")
	_ = json.Unmarshal(planText, &plan)
	d.Genesis, d.PlanCreated = string(genesis), plan.Created
	d.Dir, err = os.Getwd()
	return d, err
}

// prefixes returns multiaddrs without their ports. A host that is reached on loopback listens nowhere else.
func prefixes(address string) (listen, announce string, err error) {
	ip, err := netip.ParseAddr(address)
	switch {
	case err != nil && dnsName.MatchString(address):
		return "/ip4/0.0.0.0", "/dns4/" + address, nil
	case err != nil || ip.Zone() != "" || ip.IsUnspecified():
		return "", "", fmt.Errorf("sievebench_address is %.80q, and must be an IP address or a name, with no port", address)
	case ip.Is4():
		listen, announce = "/ip4/0.0.0.0", "/ip4/"+ip.String()
	default:
		listen, announce = "/ip6/::", "/ip6/"+ip.String()
	}
	if ip.IsLoopback() {
		listen = announce
	}
	return listen, announce, nil
}

// ownAddress does not resolve reachedAt, since a name may be an alias that only the controller's ssh knows.
func ownAddress(reachedAt string) netip.Addr {
	if ip, err := netip.ParseAddr(reachedAt); err == nil && ip.IsGlobalUnicast() {
		return ip
	}
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	addrs, _ := net.InterfaceAddrs() // with none, loopback is left
	for _, addr := range addrs {
		prefix, err := netip.ParsePrefix(addr.String())
		if ip := prefix.Addr(); err == nil && ip.IsGlobalUnicast() && (best.IsLoopback() || ip.Is4() && !best.Is4()) {
			best = ip
		}
	}
	return best
}

// runsSystemd is false in a network namespace of a host that does, since a unit would run outside it.
func runsSystemd() bool {
	_, err := os.Stat("/run/systemd/system")
	own, _ := os.Readlink("/proc/self/ns/net")
	first, unknown := os.Readlink("/proc/1/ns/net")
	return err == nil && (unknown != nil || own == first)
}
