package report

import (
	"slices"
	"testing"

	"github.com/sievebench/sievebench/results"
)

func TestChartsLeaveOutTheBurstOfAHostThatSlowed(t *testing.T) {
	p := published(t)[0].Profile
	p.Rate = results.Rate{Median: 6e7, Safe: 5e7, Seconds: 18, Samples: append(slices.Repeat([]float64{1e8}, 14), slices.Repeat([]float64{6e7}, 6)...)}

	bar := hostsChart([]*host{{Host: p.Host, profiles: []*results.Profile{p}}}).series[0].points[0]
	if bar.y != 6e7 || bar.high != 6e7 {
		t.Errorf("the sustained rate is drawn as %v, up to %v", bar.y, bar.high)
	}
	speedup := speedupChart(p).series[0].points[0]
	if speedup.high != speedup.y {
		t.Errorf("a steady rate spreads the speedup from %v to %v", speedup.y, speedup.high)
	}
}
