package fleet

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

// A Testbed runs an experiment's networks on a fleet. It readies the hosts when the first one is due, and
// leaves a host out once it has been lost.
type Testbed struct {
	*Fleet
	surveys map[hashers.Hash][]devnet.Host
	lost    []Failure
	// stated is what the experiment says of the links, and measured what is used if it says nothing.
	stated   *linkFacts
	measured linkFacts
	// setupExpected is set once an estimate has counted the survey.
	setupExpected bool
}

type linkFacts struct {
	bandwidth   float64
	delay, skew time.Duration
}

// NewTestbed touches no host.
func NewTestbed(f *Fleet) *Testbed {
	return &Testbed{Fleet: f, surveys: map[hashers.Hash][]devnet.Host{}}
}

// Size counts the inventory's hosts.
func (t *Testbed) Size() int { return len(t.names) }

// Lost returns the hosts that have dropped out.
func (t *Testbed) Lost() []Failure { return t.lost }

// Lead is about how long Ansible takes to begin a task on so many hosts, with room to spare.
func (*Testbed) Lead(hosts int) time.Duration {
	return 2500*time.Millisecond + time.Duration(hosts)*400*time.Millisecond
}

// ExpectSetup returns about how long it takes to ready the hosts, and after its first call 0.
func (t *Testbed) ExpectSetup() time.Duration {
	if t.setupExpected {
		return 0
	}
	const tasks = 6
	t.setupExpected = true
	return tasks * t.Lead(t.Size())
}

// ExpectLinks takes what a point says of the links. All points must say the same.
func (t *Testbed) ExpectLinks(bandwidth float64, delay time.Duration) error {
	facts := linkFacts{bandwidth: bandwidth, delay: delay}
	if t.stated != nil && *t.stated != facts {
		return errors.New("on an inventory, bandwidth and delay say what the links are, and change nothing: give every run the same, or none and they are measured")
	}
	t.stated = &facts
	return nil
}

// Hosts returns those that have not been lost.
func (t *Testbed) Hosts(ctx context.Context, hash hashers.Hash) ([]devnet.Host, error) {
	if _, done := t.surveys[hash]; !done {
		if err := t.survey(ctx, hash); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(t.surveys[hash]), func(h devnet.Host) bool { return t.isLost(h.Name) }), nil
}

func (t *Testbed) isLost(host string) bool {
	_, lost := causeOfLoss(t.lost, host)
	return lost
}

func (t *Testbed) survey(ctx context.Context, hash hashers.Hash) error {
	v, links := variables{Hosts: slices.DeleteFunc(slices.Clone(t.names), t.isLost), Hash: literal(hash)}, LinkOptions{Duration: 500 * time.Millisecond}
	if len(v.Hosts) == 0 {
		return nil
	}
	if t.stated.bandwidth == 0 && len(t.surveys) == 0 {
		links.Rounds = 2 // every host is then in a test
	}
	links.set(&v)
	o, err := t.play(ctx, "survey.yml", v)
	if err != nil {
		return err
	}
	t.lost, t.surveys[hash] = append(t.lost, o.lost...), nil
	for _, host := range slices.DeleteFunc(v.Hosts, t.isLost) {
		var d Description
		var p results.Profile
		if err := cmp.Or(o.decode("description", host, &d), o.decode("profile", host, &p)); err != nil {
			t.lost = append(t.lost, Failure{host, err.Error()})
			continue
		}
		t.surveys[hash] = append(t.surveys[hash], devnet.Host{Name: host, Profile: &p, Listen: d.TestListen, Announce: d.TestAnnounce, PeerID: d.PeerID})
	}
	t.lost = append(t.lost, o.troubles...) // a host that cannot reach another would spoil every network
	return t.noteLinks()
}

// noteLinks takes the worst of each respect.
func (t *Testbed) noteLinks() error {
	links, err := t.readLinks()
	for _, l := range links {
		m := &t.measured
		m.bandwidth = min(cmp.Or(m.bandwidth, 100e9), l.Bandwidth)
		m.delay = max(m.delay, budget.Duration(l.RoundTripSeconds/2))
		m.skew = max(m.skew, budget.Duration(math.Abs(l.ClockOffsetSeconds)))
	}
	return err
}

// Described returns the hosts as they described themselves.
func (t *Testbed) Described() (hosts []results.Host) {
	surveyed := t.surveys[hashers.SHA256]
	if surveyed == nil {
		surveyed = t.surveys[hashers.BLAKE3]
	}
	for _, h := range surveyed {
		hosts = append(hosts, h.Profile.Host)
	}
	return hosts
}

// Place has a network run on those hosts.
func (t *Testbed) Place(c *devnet.Config, hosts []devnet.Host) {
	c.Bandwidth, c.Delay = cmp.Or(c.Bandwidth, t.measured.bandwidth), cmp.Or(c.Delay, t.measured.delay)
	c.Hosts = &devnet.Hosts{All: hosts, Skew: t.measured.skew, Lead: t.Lead(len(hosts))}
	c.Hosts.Launch = func(ctx context.Context, jobs [][]byte, end time.Time) ([][]byte, []error, error) {
		return t.launch(ctx, hosts, jobs, end)
	}
}

func (t *Testbed) launch(ctx context.Context, hosts []devnet.Host, jobs [][]byte, end time.Time) (outputs [][]byte, losses []error, err error) {
	const grace = time.Minute // after which a host that has not answered is given up
	dir := filepath.Join(t.outDir(), "jobs")
	v := variables{Timeout: int((time.Until(end) + grace).Seconds())}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, err
	}
	for i, h := range hosts {
		if t.isLost(h.Name) { // in a start that came too late, and is now repeated
			continue
		}
		v.Hosts = append(v.Hosts, h.Name)
		if err := os.WriteFile(filepath.Join(dir, h.Name), jobs[i], 0o600); err != nil {
			return nil, nil, err
		}
	}
	o, err := t.play(ctx, "trial.yml", v)
	if err != nil {
		return nil, nil, err
	}
	t.lost = append(t.lost, o.lost...)
	for _, h := range hosts {
		var loss error
		if cause, lost := causeOfLoss(t.lost, h.Name); lost {
			loss = errors.New(cause)
		}
		outputs, losses = append(outputs, []byte(o.reports["trace"][h.Name])), append(losses, loss)
	}
	if len(o.lost) > 0 {
		t.abort(ctx, slices.DeleteFunc(v.Hosts, func(host string) bool { return !t.isLost(host) })) // only its connection may have died
	}
	return outputs, losses, nil
}
