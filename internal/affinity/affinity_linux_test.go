package affinity

import (
	"runtime"
	"slices"
	"testing"
)

func TestRunPinsAndThenRestores(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	all := Allowed()
	last := all[len(all)-1]
	var during []int
	Run(last, func() { during = Allowed() })
	if !slices.Equal(during, []int{last}) || !slices.Equal(Allowed(), all) {
		t.Fatalf("allowed %v, then %v, then %v", all, during, Allowed())
	}
	Run(1000, func() { during = Allowed() })
	if !slices.Equal(during, all) {
		t.Fatalf("on a processor that does not exist, work ran on %v", during)
	}
}
