package peerclock

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms = time.Millisecond

// read asks a peer over a link, from a clock that is ahead of the peer's.
func read(ahead, there, back time.Duration) Reading {
	now := time.Unix(1e9, 0)
	return Read(now.Add(ahead), there+back, now.Add(there))
}

func TestTheQuickestReadingCountsUntilAClockIsSet(t *testing.T) {
	var h History
	for _, there := range []time.Duration{80 * ms, 5 * ms, 40 * ms} {
		h.Add(read(30*ms, there, 5*ms))
	}
	if r, _ := h.Best(); r != (Reading{30 * ms, 10 * ms}) {
		t.Errorf("the best is %+v", r)
	}
	h.Add(read(-time.Second, 20*ms, 20*ms))
	if r, _ := h.Best(); r.Offset != -time.Second {
		t.Errorf("after the clock is set, the best is %+v", r)
	}
	for range remembered {
		h.Add(read(-time.Second, 30*ms, 30*ms))
	}
	if r, _ := h.Best(); r.RoundTrip != 60*ms || len(h.readings) != remembered {
		t.Errorf("of %d readings the best is still %+v", len(h.readings), r)
	}
}

func TestLiarsCannotMoveTheEstimate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ahead := time.Duration(rapid.Int64Range(-1e10, 1e10).Draw(t, "ahead"))
		honest := rapid.IntRange(quorum/2+1, 12).Draw(t, "honest")
		lie := Read(time.Unix(1e9, 0), 0, time.Unix(0, rapid.SampledFrom([]int64{math.MinInt64, 0, 1e18, math.MaxInt64}).Draw(t, "lie")))
		chosen := slices.Repeat([]Reading{lie}, rapid.IntRange(0, honest-1).Draw(t, "liars"))
		delay := rapid.Int64Range(0, int64(10*ms))
		for range honest {
			chosen = append(chosen, read(ahead, time.Duration(delay.Draw(t, "there")), time.Duration(delay.Draw(t, "back"))))
		}
		if e := Combine(chosen, slices.Repeat([]Reading{lie}, 100)); (e.Offset-ahead).Abs() > 5*ms || e.Certain.Abs() > ahead.Abs()+1 {
			t.Errorf("a clock that is %v ahead is put at %+v", ahead, e)
		}
	})
}

func TestOnlyACertainOffsetIsWorrying(t *testing.T) {
	right, off := read(0, ms, ms), read(-40*ms, ms, ms)
	for name, c := range map[string]struct {
		chosen, others []Reading
		want           bool
	}{
		"no peer":                {},
		"a sixth of the reserve": {chosen: []Reading{off}, want: true},
		"on a hub":               {others: []Reading{off, off, right}, want: true},
		"a lopsided link":        {chosen: []Reading{read(0, 200*ms, ms)}},
		"one of two peers":       {chosen: []Reading{off, right}},
	} {
		if got := Combine(c.chosen, c.others).Worrying(240 * ms); got != c.want {
			t.Errorf("%s: worrying is %v", name, got)
		}
	}
}
