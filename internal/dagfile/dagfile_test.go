package dagfile

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/sieve"
)

const clean = `{"id": "c0", "step": 0, "weight": 30, "coffer": []}
{"id": "b0", "step": 0, "weight": 1, "coffer": []}
{"id": "c1", "step": 1, "weight": 3, "coffer": ["c0", "b0"]}
{"id": "b1", "step": 1, "weight": 1, "coffer": ["b0"]}
`

func filter(t *testing.T, text string, step uint64) Verdict {
	t.Helper()
	d, err := Parse(t.Context(), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	v, err := d.Filter(t.Context(), sieve.Rho{Num: 1, Den: 3}, step)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestHarmlessDifferencesReadAlike(t *testing.T) {
	want := Verdict{[]string{"c1"}, []string{"b1"}, []string{}}
	backwards := strings.SplitAfter(clean, "\n")
	slices.Reverse(backwards)
	for name, text := range map[string]string{
		"clean":          clean,
		"backwards":      strings.Join(backwards, ""),
		"blank and CRLF": strings.ReplaceAll(clean, "\n", " \r\n\r\n\t"),
		"bare CR":        strings.ReplaceAll(clean, "\n", "\r"),
		"joined":         clean + "\ufeff" + strings.ReplaceAll(clean, `"c0", "b0"`, `"b0", "c0", "b0"`),
		"floats":         strings.NewReplacer("30", "3e1", `"step": 0`, `"step": 0.0`).Replace(clean),
		"notes":          strings.ReplaceAll(clean, `"coffer": []`, `"note": [1]`),
		"later steps":    clean + `{"id": "z", "step": 18446744073709551615, "weight": 99, "coffer": ["b1"]}`,
	} {
		if got := filter(t, text, 2); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestAnEmptyStepIsAWarning(t *testing.T) {
	v := filter(t, clean+`{"id": "z", "step": 3, "weight": 1, "coffer": []}`, 4)
	if len(v.Kept) != 0 || !slices.Equal(v.Dropped, []string{"z"}) || len(v.Warnings) != 1 || !strings.HasPrefix(v.Warnings[0], "step 2 ") {
		t.Errorf("got %v", v)
	}
}

func TestABadLineGetsItsNumberAndCause(t *testing.T) {
	for _, c := range [][2]string{
		{`[1]`, "not a JSON object"},
		{`{"id": "z",`, "bad JSON"},
		{`{"id": "z", "step": 0, "weight": 1} {}`, "bad JSON"},
		{`{"id": "z", "step": 0, "weight": 1, "weight": 2}`, "a key appears twice"},
		{`{"id": 7, "step": 0, "weight": 1}`, `"id" must`},
		{`{"id": "", "step": 0, "weight": 1}`, "an ID has 0 bytes"},
		{`{"id": "\ud800", "step": 0, "weight": 1}`, "not valid Unicode"},
		{`{"id": "z", "weight": 1}`, `"step" is missing`},
		{`{"id": "z", "step": -1, "weight": 1}`, "\"step\" is `-1`"},
		{`{"id": "z", "step": 0, "weight": 0}`, "\"weight\" is `0`"},
		{`{"id": "z", "step": 0, "weight": 1.5}`, "\"weight\" is `1.5`"},
		{`{"id": "z", "step": 0, "weight": "1"}`, "without quotes"},
		{`{"id": "z", "step": 0, "weight": 18446744073709551616}`, "2^64-1"},
		{`{"id": "z", "step": 0, "weight": 1e999999999}`, "2^64-1"},
		{`{"id": "z", "step": 0, "weight": 18446744073709551585}`, "weights of step 0 overflow"},
		{`{"id": "z", "step": 1, "weight": 1, "cofer": []}`, `"coffer" must`},
		{`{"id": "z", "step": 1, "weight": 1, "coffer": "c0"}`, `"coffer" must`},
		{`{"id": "z", "step": 1, "weight": 1, "coffer": [null]}`, "an ID has 0 bytes"},
		{`{"id": "b1", "step": 1, "weight": 2, "coffer": ["b0"]}`, "on line 4 too"},
		{`{"id": "b1", "step": 2, "weight": 1, "coffer": ["b0"]}`, "on line 4 too"},
		{`{"id": "b1", "step": 1, "weight": 1, "coffer": ["c0"]}`, "on line 4 too"},
	} {
		_, err := Parse(t.Context(), []byte(clean+"\n"+c[0]))
		if err == nil || !strings.HasPrefix(err.Error(), "line 6: ") || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: got %v, want line 6 and %q", c[0], err, c[1])
		}
	}
}

func TestLimits(t *testing.T) {
	var wide []byte
	for i := range MaxPerStep + 1 {
		wide = fmt.Appendf(wide, `{"id": "%d", "step": 0, "weight": 1}`+"\n", i)
	}
	for want, text := range map[string][]byte{"line 10001: step 0 has more": wide, "has no messages": []byte("\n \n")} {
		if _, err := Parse(t.Context(), text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A name in a trace says whether its message is correct, and when it was begun.
func TestTheSimulatorsTracesKeepTheSieveInvariant(t *testing.T) {
	const steps = 21
	antique := 0
	for _, adversary := range sim.Adversaries() {
		var trace bytes.Buffer
		if _, err := sim.Run(t.Context(), sim.Config{Adversary: adversary, Share: 0.33, Nodes: 5, Steps: steps, Churn: 0.3, Trace: &trace}); err != nil {
			t.Fatal(err)
		}
		v := filter(t, trace.String(), steps)
		isAntique := func(id string) bool { return !strings.HasPrefix(id[1:], fmt.Sprint(steps-1, ".")) }
		if len(v.Kept) == 0 || slices.ContainsFunc(v.Kept, isAntique) || slices.ContainsFunc(v.Dropped, func(id string) bool { return id[0] == 'c' }) {
			t.Errorf("%s: got %v", adversary, v)
		}
		if slices.ContainsFunc(v.Dropped, isAntique) {
			antique++
		}
	}
	if antique == 0 {
		t.Error("no trace ended with an antique message")
	}
}
