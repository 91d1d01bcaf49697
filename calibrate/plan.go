package calibrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// The limits on a plan.
const (
	MinPlanNodes      = 4
	MaxPlanProfiles   = 1000
	maxAdversaryCount = 1e12
)

// PlanOptions describe the network to plan.
type PlanOptions struct {
	// Settings' Hash is taken from the profiles. A StepSeconds or WorkThreshold of 0 is searched for.
	results.Settings
	// LeastWeight is by default a sixteenth of the slowest host's weight.
	LeastWeight uint64
	// MaxLatencySeconds, unless it is 0, asks for the best network in which a transaction commits that soon on average.
	MaxLatencySeconds float64
	// TargetShare, unless it is 0, asks for the shortest step that tolerates that share in proof format 2.
	TargetShare float64

	// At most one of these describes the adversary's device: by its calls a second, by a part of the name of
	// one with a published rate, or as the hardware of a profile. By default it is the fastest published one.
	AdversaryRate    float64
	AdversaryName    string
	AdversaryProfile *results.Profile
	// AdversaryCount is how many devices the network should withstand. With 0, NeededHosts is for one, and falling short is no warning.
	AdversaryCount float64
}

// Group is some nodes like one profile's host.
type Group struct {
	Profile *results.Profile
	// Count is their number. If it is 0 in every group, the nodes of the settings are divided equally.
	Count int
}

// Plan is [PlanFleet] for a network with equally many nodes like each profile's host.
func Plan(ctx context.Context, profiles []*results.Profile, o PlanOptions) (*results.Plan, error) {
	fleet := make([]Group, len(profiles))
	for i, p := range profiles {
		fleet[i].Profile = p
	}
	return PlanFleet(ctx, fleet, o)
}

// PlanFleet finds the parameters that tolerate the most adversarial hardware. It measures nothing itself.
// The step is chosen for proof format 2, whose plan is the Deadline of the one returned. Counts take the place
// of the settings' nodes. If every host has a profile for each hash function, it takes the one that costs more to attack.
func PlanFleet(ctx context.Context, fleet []Group, o PlanOptions) (*results.Plan, error) {
	if len(fleet) < 1 || len(fleet) > MaxPlanProfiles {
		return nil, fmt.Errorf("a plan takes 1 to %d profiles, not %d", MaxPlanProfiles, len(fleet))
	}
	fleets, err := byHash(fleet)
	if err != nil {
		return nil, err
	}
	if len(fleets) > 1 {
		return chooseHash(ctx, fleets, o)
	}
	p, err := newPlanner(fleet, o)
	if err != nil {
		return nil, err
	}
	return p.plan(ctx)
}

// byHash divides a fleet by hash function. Each part must be of the same hosts.
func byHash(fleet []Group) ([][]Group, error) {
	var first, other []Group
	balance := map[string]int{}
	for _, g := range fleet {
		if host := fmt.Sprint(g.Count, g.Profile.Host); g.Profile.Hash == fleet[0].Profile.Hash {
			first, balance[host] = append(first, g), balance[host]+1
		} else {
			other, balance[host] = append(other, g), balance[host]-1
		}
	}
	if len(other) == 0 {
		return [][]Group{first}, nil
	}
	for _, g := range fleet {
		if balance[fmt.Sprint(g.Count, g.Profile.Host)] != 0 {
			return nil, fmt.Errorf("the profiles are for %s and %s, but a network has one hash function. To have it chosen, give a profile of each for %s too, with the same label and count: calibrate again with --hash",
				first[0].Profile.Hash, other[0].Profile.Hash, g.Profile.Host.Name())
		}
	}
	return [][]Group{first, other}, nil
}

// chooseHash goes by how many published devices an attack takes, since a given rate is that of one hash function.
func chooseHash(ctx context.Context, fleets [][]Group, o PlanOptions) (*results.Plan, error) {
	if o.AdversaryRate != 0 || o.AdversaryProfile != nil {
		return nil, errors.New("an adversary's rate or profile is for one hash function, so give the hosts' profiles for that one alone")
	}
	var plans []*results.Plan
	var failures []error
	for _, fleet := range fleets {
		if plan, err := PlanFleet(ctx, fleet, o); err == nil {
			plans = append(plans, plan)
		} else {
			failures = append(failures, err)
		}
	}
	if len(plans) == 0 || ctx.Err() != nil {
		return nil, cmp.Or(ctx.Err(), cmp.Or(failures...))
	}
	slices.SortStableFunc(plans, func(a, b *results.Plan) int {
		return cmp.Compare(b.Deadline.Adversary.Count, a.Deadline.Adversary.Count)
	})
	best := plans[0]
	choice := func(p *results.Plan) results.HashChoice {
		return results.HashChoice{Hash: p.Hash, ToleratedShare: p.ToleratedShare, Adversary: *p.Adversary}
	}
	for _, p := range plans {
		best.Hashes, best.Deadline.Hashes = append(best.Hashes, choice(p)), append(best.Deadline.Hashes, choice(p.Deadline))
	}
	return best, nil
}

// A planner plans for a fleet of one hash function, in the proof format of its settings.
type planner struct {
	PlanOptions
	fleet  []Group
	device results.Adversary
	// hosts are the fleet's, with any cap that the format calls for.
	hosts []budget.Host
}

func newPlanner(fleet []Group, o PlanOptions) (p planner, err error) {
	o.Hash, o.ProofFormat = fleet[0].Profile.Hash, 0
	if slices.ContainsFunc(fleet, func(g Group) bool { return g.Count != 0 }) {
		o.Nodes = 0
		for _, g := range fleet {
			if g.Count < 1 || g.Count > results.MaxNodes {
				return p, fmt.Errorf("a count of %d is out of range: use 1 to %d", g.Count, results.MaxNodes)
			}
			o.Nodes += g.Count
		}
	}
	switch least := max(MinPlanNodes, len(fleet)); {
	case o.Nodes < least || o.Nodes > results.MaxNodes:
		return p, fmt.Errorf("%d nodes is out of range: use %d to %d", o.Nodes, least, results.MaxNodes)
	case o.MaxLatencySeconds != 0 && !(o.MaxLatencySeconds >= latency(results.MinStepSeconds)):
		return p, fmt.Errorf("a latency of %s is out of range: use %s or more", units.Seconds(o.MaxLatencySeconds), units.Seconds(latency(results.MinStepSeconds)))
	case !(o.TargetShare >= 0 && o.TargetShare < results.Rho):
		return p, fmt.Errorf("no network tolerates a share of %s: the protocol's bound is a third, so use less, written like 30%% or 0.3", units.Percent(o.TargetShare))
	case !(o.AdversaryCount >= 0 && o.AdversaryCount <= maxAdversaryCount):
		return p, fmt.Errorf("an adversary's count of %v is out of range: use at most %v", o.AdversaryCount, maxAdversaryCount)
	}
	p = planner{PlanOptions: o, fleet: fleet}
	p.device, err = o.device(o.Hash)
	return p, errors.Join(err, p.withStandIns().Validate())
}

func (o PlanOptions) device(hash hashers.Hash) (results.Adversary, error) {
	rated, named, profiled := o.AdversaryRate != 0, o.AdversaryName != "", o.AdversaryProfile != nil
	switch {
	case rated && named, rated && profiled, named && profiled:
		return results.Adversary{}, errors.New("the adversary's device is given twice: give its rate, its name or its profile")
	case named:
		return budget.FindDevice(o.AdversaryName)
	case profiled && o.AdversaryProfile.Hash != hash:
		return results.Adversary{}, fmt.Errorf("the adversary's profile is for %s, and the hosts' for %s: calibrate it again with --hash %[2]s", o.AdversaryProfile.Hash, hash)
	case profiled:
		return budget.DeviceOfProfile(o.AdversaryProfile), nil
	}
	return budget.DeviceOfRate(o.AdversaryRate), checkAdversaryRate(o.AdversaryRate)
}

// withStandIns returns the settings with valid stand-ins for those that are to be searched for.
func (o PlanOptions) withStandIns() results.Settings {
	o.StepSeconds, o.WorkThreshold = cmp.Or(o.StepSeconds, o.longestStep()), cmp.Or(o.WorkThreshold, 0.5)
	return o.Settings
}

func (p planner) inFormat(f dpow.Format) planner {
	hosts := make([]budget.Host, len(p.fleet))
	for i, g := range p.fleet {
		hosts[i] = budget.HostOf(g.Profile)
		hosts[i].Count = g.Count
	}
	p.ProofFormat = f
	p.hosts = budget.Balance(p.Settings, hosts)
	return p
}

func (p planner) plan(ctx context.Context) (*results.Plan, error) {
	forDeadline, forFixed := p.inFormat(dpow.Format2), p.inFormat(0)
	deadlinePoint, err := forDeadline.search(ctx)
	if err != nil {
		return nil, err
	}
	fixedPoint, err := forFixed.at(deadlinePoint.StepSeconds)
	if err != nil {
		return nil, err
	}
	plan, err := forFixed.describe(ctx, fixedPoint)
	if err != nil {
		return nil, err
	}
	if plan.Deadline, err = forDeadline.describe(ctx, deadlinePoint); err != nil {
		return nil, err
	}
	return plan, nil
}
