package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/results"
)

// LinkOptions say how much of the network to measure.
type LinkOptions struct {
	// Rounds is the number of turns, in each of which the hosts pair off. As many as there are hosts measure every pair.
	Rounds int
	// Duration is that of sievebench link.
	Duration time.Duration
}

func (o LinkOptions) set(v *variables) {
	v.LinkRounds, v.LinkFlags = &o.Rounds, []literal{"--duration", literal(o.Duration.String())}
}

// A Calibration is what the hosts measured.
type Calibration struct {
	// Profiles are by host, and Links by the names of both ends, with a + between.
	Profiles map[string]*results.Profile
	Links    map[string]*results.Link
	Failures []Failure
}

// Calibrate runs sievebench calibrate on all hosts at once, with those flags and within that time, and then measures links.
func (f *Fleet) Calibrate(ctx context.Context, flags []string, within time.Duration, links LinkOptions) (Calibration, error) {
	v := variables{Hosts: f.names, CalibrateFlags: literals(flags), Timeout: int(within.Seconds())}
	links.set(&v)
	o, err := f.play(ctx, "calibrate.yml", v)
	if err != nil {
		return Calibration{}, err
	}
	c := Calibration{Profiles: map[string]*results.Profile{}, Failures: slices.Concat(o.lost, o.troubles)}
	for _, host := range f.names {
		p, err := results.ReadProfile(filepath.Join(f.outDir(), "profiles", host+".json"))
		if _, lost := causeOfLoss(o.lost, host); err == nil {
			c.Profiles[host] = p
		} else if !lost {
			c.Failures = append(c.Failures, Failure{host, "its profile cannot be read: " + err.Error()})
		}
	}
	c.Links, err = f.readLinks()
	return c, err
}

func (f *Fleet) readLinks() (map[string]*results.Link, error) {
	links, dir := map[string]*results.Link{}, filepath.Join(f.outDir(), "links")
	files, _ := os.ReadDir(dir) // a single host has none
	for _, file := range files {
		link, err := results.ReadLink(filepath.Join(dir, file.Name()))
		if err != nil {
			return nil, err
		}
		links[strings.TrimSuffix(file.Name(), ".json")] = link
	}
	return links, nil
}

// UpOptions say how to start a network.
type UpOptions struct {
	Plan *results.Plan
	// StartIn is the time from the genesis to step 0. By default it grows with the hosts.
	StartIn time.Duration
	// Wait has every node commit a transaction.
	Wait bool
}

// A Member is a host whose node was started.
type Member struct {
	Host string `json:"host"`
	// Addr is the multiaddr that other nodes can take as a peer.
	Addr string `json:"addr"`
	// Height is that at which it committed the transaction, or 0 if that was not waited for.
	Height uint64 `json:"height"`
}

// A Network is what Up started, or found running.
type Network struct {
	Genesis  json.RawMessage `json:"genesis,omitempty"`
	Members  []Member        `json:"nodes"`
	Failures []Failure       `json:"failures"`
}

// Up starts the plan's network on the hosts that do not run it yet.
func (f *Fleet) Up(ctx context.Context, options UpOptions) (Network, error) {
	plan := filepath.Join(f.dir, "plan.json") // in plain UTF-8, however it was saved
	if err := results.Write(plan, options.Plan); err != nil {
		return Network{}, err
	}
	o, err := f.playOnce(ctx, "up.yml", variables{Hosts: f.names, Plan: literal(plan), StartIn: options.StartIn.Seconds(), Wait: &options.Wait})
	if err != nil {
		return Network{}, err
	}
	n := Network{Members: []Member{}, Failures: append([]Failure{}, o.lost...)}
	for _, text := range o.reports["network"] {
		var shared struct{ Genesis string }
		if json.Unmarshal([]byte(text), &shared) == nil && json.Valid([]byte(shared.Genesis)) {
			n.Genesis = json.RawMessage(shared.Genesis)
		}
	}
	if n.Genesis == nil { // a task that runs once for all hosts has failed
		return n, nil
	}
	for _, host := range f.names {
		if _, lost := causeOfLoss(o.lost, host); lost {
			continue
		}
		var d Description
		var receipt struct{ Height uint64 }
		err := o.decode("description", host, &d)
		if options.Wait {
			err = errors.Join(err, o.decode("receipt", host, &receipt))
		}
		if err != nil {
			n.Failures = append(n.Failures, Failure{host, err.Error()})
			continue
		}
		n.Members = append(n.Members, Member{host, d.Announce + "/p2p/" + d.PeerID, receipt.Height})
	}
	return n, nil
}

func (o outcome) decode(name, host string, target any) error {
	if err := json.Unmarshal([]byte(o.reports[name][host]), target); err != nil {
		return fmt.Errorf("its %s cannot be read", name)
	}
	return nil
}

// A NodeStatus is the answer of one host's node, or why there is none.
type NodeStatus struct {
	Host string `json:"host"`
	// Status is as GET /v1/status gives it.
	Status  json.RawMessage `json:"status,omitempty"`
	Failure string          `json:"failure,omitempty"`
}

// Status asks every host's node.
func (f *Fleet) Status(ctx context.Context) ([]NodeStatus, error) {
	o, err := f.playOnce(ctx, "status.yml", variables{Hosts: f.names})
	if err != nil {
		return nil, err
	}
	all := make([]NodeStatus, len(f.names))
	for i, host := range f.names {
		all[i].Host = host
		if cause, lost := causeOfLoss(o.lost, host); strings.Contains(cause, "Connection refused>") {
			all[i].Failure = "no node is running"
		} else if lost {
			all[i].Failure = cause
		} else if err := o.decode("status", host, &all[i].Status); err != nil {
			all[i].Failure = err.Error()
		}
	}
	return all, nil
}

// Down stops every host's node, and returns the hosts on which it could not.
func (f *Fleet) Down(ctx context.Context, deleteData bool) ([]Failure, error) {
	o, err := f.playOnce(ctx, "down.yml", variables{Hosts: f.names, DeleteData: deleteData})
	return append([]Failure{}, o.lost...), err
}
