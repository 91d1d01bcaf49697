package hashers

import (
	"errors"
	"math"
	"testing"
	"time"
)

// A fakeHost has a clock that only kernels move.
type fakeHost struct {
	elapsed time.Duration
	tick    time.Duration
	laps    int
	// noise turns the time of a lap, counted over all kernels from 0, into what it takes on this host.
	noise func(lap int, calm time.Duration) time.Duration
}

func (h *fakeHost) now() time.Time { return time.Time{}.Add(h.elapsed.Truncate(h.tick)) }

// slowed returns the same kernels, taking that long for a lap.
func (h *fakeHost) slowed(k kernels, lap time.Duration) kernels {
	leaves := k.leaves
	k.leaves = func(out, in, seed, level *byte, groups int) uint32 {
		if groups == rowCalls/k.lanes { // a lap, and not the known-answer test
			took := lap
			if h.noise != nil {
				took = h.noise(h.laps, lap)
			}
			h.elapsed += took
			h.laps++
		}
		return leaves(out, in, seed, level, groups)
	}
	return k
}

func twoSets(t *testing.T) (narrow, wide kernels) {
	k := assembly["sha256-avx2"]
	if !k.supported {
		t.Skip("no backend here has two sets of kernels")
	}
	return k, *k.wide
}

func TestTheWideSetServesOnlyWhereItClearlyWins(t *testing.T) {
	const us = time.Microsecond
	stalls := func(lap int, calm time.Duration) time.Duration {
		if lap%7 == 0 {
			return calm + 4*time.Millisecond
		}
		return calm
	}
	slowSpell := func(lap int, calm time.Duration) time.Duration {
		if lap > 4 {
			return 2 * calm
		}
		return calm
	}
	for name, c := range map[string]struct {
		host         fakeHost
		narrow, wide time.Duration
		want         SetRace
	}{
		"narrow is faster":       {fakeHost{}, 40 * us, 60 * us, SetRace{"narrow", "wide", 1.5}},
		"wide is faster":         {fakeHost{}, 50 * us, 40 * us, SetRace{"wide", "narrow", 1.25}},
		"wide is barely faster":  {fakeHost{}, 50 * us, 49 * us, SetRace{"narrow", "wide", 0.98}},
		"narrow, between stalls": {fakeHost{noise: stalls}, 40 * us, 60 * us, SetRace{"narrow", "wide", 1.5}},
		"wide, between stalls":   {fakeHost{noise: stalls}, 50 * us, 40 * us, SetRace{"wide", "narrow", 1.25}},
		"a slow spell begins":    {fakeHost{noise: slowSpell}, 50 * us, 40 * us, SetRace{"wide", "narrow", 1.25}},
		"a coarse clock":         {fakeHost{tick: 500 * us}, 50 * us, 40 * us, SetRace{"narrow", "wide", 0}},
	} {
		t.Run(name, func(t *testing.T) {
			narrow, wide := twoSets(t)
			narrow, wide = c.host.slowed(narrow, c.narrow), c.host.slowed(wide, c.wide)
			narrow.wide = &wide
			b := narrow.backend("test", SHA256, c.host.now)
			if c.host.laps > 0 {
				t.Fatal("the sets raced before the backend was wanted")
			}
			got, raced := b.SetRace()
			if !raced || got.Chosen != c.want.Chosen || got.Other != c.want.Other || math.Abs(got.Speedup-c.want.Speedup) > 1e-9 {
				t.Fatalf("got %+v, want %+v", got, c.want)
			}
			if want := map[string]int{"narrow": narrow.lanes, "wide": wide.lanes}[got.Chosen]; b.lanes() != want {
				t.Errorf("it has %d lanes, and the %s set %d", b.lanes(), got.Chosen, want)
			}
			if err := errors.Join(b.Check(), b.knownAnswerTest()); err != nil {
				t.Error(err)
			}
			if want := 2 * (1 + setRounds); c.host.laps != want {
				t.Errorf("%d laps, where one race has %d", c.host.laps, want)
			}
		})
	}
}

func TestAWrongSetFailsItsBackend(t *testing.T) {
	for _, spoilWide := range []bool{false, true} {
		narrow, wide := twoSets(t)
		narrow.wide = &wide
		spoilt := &narrow
		if spoilWide {
			spoilt = &wide
		}
		spoilt.batch = func(_, _, _, _ *byte, _, _ int) {}
		b := narrow.backend("test", SHA256, time.Now)
		if _, raced := b.SetRace(); raced || !errors.Is(b.Check(), ErrWrongAnswer) {
			t.Errorf("wide spoilt: %v; raced: %v; check: %v", spoilWide, raced, b.Check())
		}
	}
}

func TestOnlyBackendsWithTwoSetsRace(t *testing.T) {
	for _, b := range Backends() {
		k := assembly[b.name]
		if _, raced := b.SetRace(); raced != (k.supported && k.wide != nil) {
			t.Errorf("%s raced: %v", b.name, raced)
		}
	}
}

func TestTheFastestBackendIsThatOfTheLeastTimeForACall(t *testing.T) {
	for perCall, want := range map[time.Duration]string{30: "library", 60: "assembly"} {
		k, _ := twoSets(t)
		host := new(fakeHost)
		library := New("library", SHA256, func(out, _, _ []Node, _ uint8) { host.elapsed += perCall * time.Duration(len(out)) })
		ours := host.slowed(k, 2*rowCalls*45).alone("assembly", SHA256)
		if got := fastestOf([]*Backend{library, ours}, host.now).name; got != want {
			t.Errorf("with %v a call against 45ns, %s won", perCall, got)
		}
		host.tick = time.Hour
		if got := fastestOf([]*Backend{library, ours}, host.now); got != ours {
			t.Errorf("a tie went to %s", got.name)
		}
	}
}
