package synth

import (
	"runtime"
	"testing"
)

var shapes = map[string]Shape{"plain": {}, "fork": {Fork: true}, "uneven": {Uneven: true}, "both": {Fork: true, Uneven: true}}

func sized(s Shape, nodes, steps int) *History {
	s.Nodes, s.Steps = nodes, steps
	return NewHistory(s)
}

func allocated(t testing.TB, run func() error) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	if err := run(); err != nil {
		t.Fatal(err)
	}
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

func TestBootstrapMemoryIsLinearInTheHistory(t *testing.T) {
	for name, shape := range shapes {
		short, long := sized(shape, 20, 50), sized(shape, 20, 500)
		if ratio := allocated(t, long.Bootstrap) / allocated(t, short.Bootstrap); ratio > 15 || long.Messages() != 10*short.Messages() {
			t.Errorf("%s: %d messages take %.1f times the memory of %d", name, long.Messages(), ratio, short.Messages())
		}
	}
}

func TestAWrongAnswerIsAnError(t *testing.T) {
	h := sized(Shape{}, 4, 3)
	h.steps[2][0].Coffer = nil
	if h.Bootstrap() == nil {
		t.Error("a dropped message went unnoticed")
	}
}

func TestAStepCanBeRepeated(t *testing.T) {
	for _, nodes := range []int{1, 4, 100} {
		s, err := NewStep(nodes, true)
		for i := 0; i < 2 && err == nil; i++ {
			err = s.Run()
		}
		if err != nil {
			t.Errorf("%d nodes: %v", nodes, err)
		}
	}
}
