package sieve_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/sieve"
)

type (
	message  = sieve.Message[string]
	delivery = sieve.Delivery[string]
	entry    = sieve.Entry[string]
)

var (
	third = sieve.Rho{Num: 1, Den: 3}
	half  = sieve.Rho{Num: 1, Den: 2}
)

// A dag holds messages by stamp.
type dag map[uint64][]message

func (d dag) history(step uint64) ([]message, error) { return d[step], nil }

func msg(id string, weight uint64, coffer ...string) message {
	return message{ID: id, Weight: weight, Coffer: coffer}
}

func ids(d delivery) (kept []string) {
	for _, e := range d.Kept {
		kept = append(kept, e.ID)
	}
	return kept
}

func wantKept(t *testing.T, got delivery, err error, want ...string) {
	t.Helper()
	if err != nil || !slices.Equal(ids(got), want) {
		t.Errorf("kept %v with error %v, want %v", ids(got), err, want)
	}
}

func TestVectors(t *testing.T) {
	data, err := os.ReadFile("testdata/sieve.json")
	if err != nil {
		t.Fatal(err)
	}
	var file struct {
		Cases []struct {
			Name, Rho string
			Step      uint64
			MustKeep  []string `json:"must_keep"`
			MustDrop  []string `json:"must_drop"`
			Messages  []struct {
				message
				Step uint64
			}
		}
	}
	if err := json.Unmarshal(data, &file); err != nil || len(file.Cases) == 0 {
		t.Fatalf("read %d cases: %v", len(file.Cases), err)
	}
	for _, c := range file.Cases {
		t.Run(c.Name, func(t *testing.T) {
			var rho sieve.Rho
			if _, err := fmt.Sscanf(c.Rho, "%d/%d", &rho.Num, &rho.Den); err != nil {
				t.Fatal(err)
			}
			d := dag{}
			for _, m := range c.Messages {
				d[m.Step] = append(d[m.Step], m.message)
			}
			got, err := sieve.Bootstrap(rho, delivery{}, c.Step, d.history)
			if err != nil {
				t.Fatal(err)
			}
			if problem := (verdict{c.MustKeep, c.MustDrop}).check(ids(got)); problem != "" {
				t.Error(problem)
			}
		})
	}
}

func TestOnlineKeepsAllOfStepZeroOnce(t *testing.T) {
	got, err := sieve.Online(third, delivery{}, []message{msg("a", 1), msg("b", 2), msg("a", 1)})
	wantKept(t, got, err, "a", "b")
}

func TestOnlineThresholdIsStrict(t *testing.T) {
	for _, unit := range []uint64{1, math.MaxUint64 / 3} {
		last := delivery{Step: 1, Kept: []entry{{"a", unit}, {"b", unit}, {"c", unit - 1}, {"d", 1}}}
		got, err := sieve.Online(third, last, []message{
			msg("two thirds", 1, "a", "b"),
			msg("one unit more", 1, "d", "b", "a"),
			msg("padded", 1, "a", "b", "b", "unknown", "a"),
		})
		wantKept(t, got, err, "one unit more")
	}
}

func TestOnlineAloneFailsAJoiner(t *testing.T) {
	d := dag{
		0: {msg("1", 1), msg("2", 1), msg("a", 1), msg("b", 1)},
		1: {msg("3", 1, "1", "2"), msg("4", 1, "1", "2"), msg("c", 1, "a", "b")},
	}
	first, err := sieve.Online(half, delivery{}, d[0])
	wantKept(t, first, err, "1", "2", "a", "b")
	got, err := sieve.Online(half, first, d[1])
	wantKept(t, got, err)
	got, err = sieve.Bootstrap(half, delivery{}, 2, d.history)
	wantKept(t, got, err, "3", "4")
}

// Checking coffers recursively would drop b, and with it every correct message.
func TestBootstrapToleratesANameThatResolvesToNothing(t *testing.T) {
	d := dag{
		0: {msg("c0", 3)},
		1: {msg("c1", 3, "c0"), msg("b", 1, "c0", "nothing")},
		2: {msg("c2", 3, "c1", "b")},
	}
	got, err := sieve.Bootstrap(third, delivery{}, 3, d.history)
	wantKept(t, got, err, "c2")
}

func TestSupportOutgrows64Bits(t *testing.T) {
	d := dag{0: {msg("c0", 1<<63), msg("b0", 1<<61)}}
	for s := uint64(1); s < 4; s++ {
		for name, weight := range map[string]uint64{"c": 1 << 63, "b": 1 << 61} {
			d[s] = append(d[s], msg(fmt.Sprint(name, s), weight, fmt.Sprint(name, s-1)))
		}
	}
	d[0][0].Weight, d[0][1].Weight = 1, 2 // so that the heirs decide
	d[4] = []message{msg("c4", 1<<63, "c3"), msg("b4", 1<<61, "b3")}
	got, err := sieve.Bootstrap(third, delivery{}, 5, d.history)
	wantKept(t, got, err, "c4")
}

func TestBootstrapStopsAtAnEmptyStep(t *testing.T) {
	d := dag{0: {msg("a", 1)}, 2: {msg("b", 1, "a")}}
	for _, step := range []uint64{2, 3, math.MaxUint64} {
		got, err := sieve.Bootstrap(third, delivery{}, step, d.history)
		wantKept(t, got, err)
	}
}

func TestBootstrapReadsNothingBeforeItsStart(t *testing.T) {
	var asked []uint64
	got, err := sieve.Bootstrap(third, delivery{Step: 7, Kept: []entry{{"6", 1}}}, 9, func(s uint64) ([]message, error) {
		asked = append(asked, s)
		return []message{msg(fmt.Sprint(s), 1, fmt.Sprint(s-1))}, nil
	})
	wantKept(t, got, err, "8")
	if !slices.Equal(asked, []uint64{7, 8}) {
		t.Errorf("asked for steps %v, want 7 and 8", asked)
	}
}

func TestErrors(t *testing.T) {
	heavy := dag{0: {msg("a", math.MaxUint64), msg("b", 1)}}
	if _, err := sieve.Online(third, delivery{}, heavy[0]); !errors.Is(err, sieve.ErrOverflow) {
		t.Errorf("Online with overflowing weights: %v", err)
	}
	if _, err := sieve.Bootstrap(third, delivery{}, 1, heavy.history); !errors.Is(err, sieve.ErrOverflow) {
		t.Errorf("Bootstrap with overflowing weights: %v", err)
	}
	failing := func(uint64) ([]message, error) { return nil, os.ErrClosed }
	if _, err := sieve.Bootstrap(third, delivery{}, 1, failing); !errors.Is(err, os.ErrClosed) {
		t.Errorf("Bootstrap with a failing history: %v", err)
	}
	if _, err := sieve.Bootstrap(third, delivery{Step: 2}, 1, dag{}.history); err == nil {
		t.Error("Bootstrap went backwards")
	}
	for _, rho := range []sieve.Rho{{}, {Num: 0, Den: 1}, {Num: 1, Den: 0}, {Num: 2, Den: 3}, {Num: 1 << 63, Den: math.MaxUint64}} {
		if _, err := sieve.Online(rho, delivery{}, nil); err == nil {
			t.Errorf("Online accepted %v", rho)
		}
		if _, err := sieve.Bootstrap(rho, delivery{}, 1, dag{}.history); err == nil {
			t.Errorf("Bootstrap accepted %v", rho)
		}
	}
}
