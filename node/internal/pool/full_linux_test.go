package pool

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/node/internal/disk/disktest"
)

func TestAFullDiskRefusesAndLosesNothing(t *testing.T) {
	d, inside := disktest.Mount(t)
	if !inside {
		return
	}
	p := open(t, d.Dir, 64<<10, newChain())
	var accepted []string
	for round := range 3 {
		d.LeavePages(uint64(20 + 40*round))
		before := len(accepted)
		for refusals := 0; refusals < 3; {
			tx := fmt.Sprintf("%01000d", len(accepted))
			if err := submit(p, tx); errors.Is(err, ErrDiskFull) {
				refusals++
			} else {
				must(t, err)
				accepted = append(accepted, tx)
			}
		}
		if len(accepted) == before || !slices.Equal(texts(p.Pending()), accepted) {
			t.Fatalf("%d were accepted, %d of them before there was room again, and %d are pending", len(accepted), before, len(p.Pending()))
		}
	}
	d.LeavePages(0)
	must(t, p.Close())
	if got := texts(open(t, d.Dir, 64<<10, newChain()).Pending()); !slices.Equal(got, accepted) {
		t.Errorf("%d of %d are restored", len(got), len(accepted))
	}
}
