package experiment

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/internal/tomlfile"
	"github.com/sievebench/sievebench/internal/units"
)

// Format is the version of the file, which may state it under the key format.
const Format = "sievebench-experiment/1"

const (
	maxFileSize    = 256 << 10
	maxRuns        = 100
	maxPoints      = 2000
	maxRepeats     = 1000
	maxTextLength  = 300
	defaultMaxTime = 12 * time.Hour
)

var (
	topKeys = []string{"format", "title", "repeats", "max_time", "run"}
	runKeys = []string{"suite", "name", "question", "repeats", "chart"}
)

// An Experiment is a file that has been read and checked.
type Experiment struct {
	title, text string
	repeats     int // 0 if each suite has its own
	maxTime     time.Duration
	sections    []*section
	// spelling has each key as the file first wrote it, with a dash or an underscore.
	spelling map[string]string
}

// A section is one [[run]] table.
type section struct {
	suite          Suite
	name, question string
	repeats        int
	charted        []string
	// stated are the keys that the file gave or that are swept.
	stated, swept []Key
	points        []Point
	// trials has one for each point, once the experiment is prepared.
	trials []Trial
}

// Read reads an experiment in any Unicode encoding. An error names the file, the place and the cause.
func Read(path string, suites []Suite) (*Experiment, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	e, err := parse(string(text), suites)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return e, nil
}

func parse(text string, suites []Suite) (*Experiment, error) {
	document, err := tomlfile.Decode(text)
	if err != nil {
		return nil, err
	}
	e := &Experiment{text: text, maxTime: defaultMaxTime, spelling: map[string]string{}}
	top := e.newTable(document)
	if format := top.text("format"); format != "" && format != Format {
		return nil, fmt.Errorf("its format is %.60q, and this build reads %s: it is another kind of file, or from a newer sievebench", format, Format)
	}
	runs, isList := top.values["run"].([]any)
	if !isList || len(runs) == 0 {
		return nil, errors.New(`it has no run: start each with [[run]], in double brackets, and a line like suite = "verify"`)
	}
	if len(runs) > maxRuns {
		return nil, fmt.Errorf("it has %d runs, and may have %d", len(runs), maxRuns)
	}
	top.allowOnly(topKeys, "above the first [[run]] the keys are")
	e.title, e.repeats = top.text("title"), top.one(repeatsKey).Int("repeats")
	e.maxTime = cmp.Or(top.one(Duration("max_time", time.Second, 365*24*time.Hour)).Duration("max_time"), e.maxTime)
	if top.err != nil {
		return nil, top.err
	}
	points := 0
	for i, run := range runs {
		values, isTable := run.(tomlfile.Table)
		if !isTable {
			return nil, errors.New("run must be a list of tables: start each with [[run]]")
		}
		s, err := e.parseSection(e.newTable(values), suites, maxPoints-points)
		if err != nil {
			return nil, fmt.Errorf("run %d: %w", i+1, err)
		}
		e.sections, points = append(e.sections, s), points+len(s.points)
	}
	return e, nil
}

var repeatsKey = Count("repeats", 1, maxRepeats)

func (e *Experiment) parseSection(t *table, suites []Suite, room int) (*section, error) {
	suite, err := findSuite(t, suites)
	if err != nil {
		return nil, err
	}
	known := slices.Clone(runKeys)
	for _, k := range suite.Keys {
		known = append(known, k.Name)
	}
	t.allowOnly(known, "the keys of the suite "+suite.Name+" are")
	var metrics []string
	for _, m := range suite.Metrics {
		metrics = append(metrics, m.Name)
	}
	s := &section{
		suite: suite, name: t.text("name"), question: cmp.Or(t.text("question"), suite.Question), points: []Point{{}},
		repeats: cmp.Or(t.one(repeatsKey).Int("repeats"), e.repeats, suite.Repeats), charted: t.list(Choice("chart", metrics...).Or(metrics[0])),
	}
	for _, k := range suite.Keys {
		values := t.list(k)
		if len(s.points)*len(values) > room {
			return nil, fmt.Errorf("its lists make too many points: an experiment may have %s in all", units.Count(maxPoints))
		}
		if _, given := t.values[k.Name]; given || len(values) > 1 {
			s.stated = append(s.stated, k)
		}
		if len(values) > 1 {
			s.swept = append(s.swept, k)
		}
		s.points = combine(s.points, k.Name, values)
	}
	return s, cmp.Or(t.err, e.nameSection(s))
}

func findSuite(t *table, suites []Suite) (Suite, error) {
	name := strings.ToLower(t.text("suite"))
	var names []string
	for _, suite := range suites {
		if suite.Name == name || slices.Contains(suite.Aliases, name) {
			return suite, nil
		}
		names = append(names, suite.Name)
	}
	if t.err != nil {
		return Suite{}, t.err
	}
	if name == "" {
		return Suite{}, fmt.Errorf("it has no key suite: give one of %s", strings.Join(names, ", "))
	}
	return Suite{}, unknown("suite", name, names, "the suites are")
}

func unknown(what, name string, known []string, lead string) error {
	if meant := tomlfile.Nearest(name, known); meant != "" {
		return fmt.Errorf("unknown %s %.60q: did you mean %q?", what, name, meant)
	}
	return fmt.Errorf("unknown %s %.60q: %s %s", what, name, lead, strings.Join(known, ", "))
}

// nameSection calls a section that has no name by its suite, with a number from the second on.
func (e *Experiment) nameSection(s *section) error {
	taken := func(other *section) bool { return other.name == s.name }
	if s.name != "" {
		if slices.ContainsFunc(e.sections, taken) {
			return fmt.Errorf("another run is named %.60q already", s.name)
		}
		return nil
	}
	s.name = s.suite.Name
	for n := 2; slices.ContainsFunc(e.sections, taken); n++ {
		s.name = fmt.Sprint(s.suite.Name, "-", n)
	}
	return nil
}

// combine returns each point with each value.
func combine(points []Point, key string, values []string) (combined []Point) {
	if len(values) == 0 {
		return points
	}
	for _, p := range points {
		for _, value := range values {
			q := maps.Clone(p)
			q[key] = value
			combined = append(combined, q)
		}
	}
	return combined
}

// A table reads typed values from one of TOML, and keeps its first error.
type table struct {
	values tomlfile.Table
	err    error
}

func (e *Experiment) newTable(written tomlfile.Table) *table {
	t := &table{values: tomlfile.Table{}}
	for _, spelt := range slices.Sorted(maps.Keys(written)) {
		key := strings.ReplaceAll(spelt, "-", "_")
		if _, twice := t.values[key]; twice {
			t.fail(fmt.Errorf("%.60q is given twice", key))
		}
		t.values[key], e.spelling[key] = written[spelt], cmp.Or(e.spelling[key], spelt)
	}
	return t
}

func (t *table) fail(err error) { t.err = cmp.Or(t.err, err) }

func (t *table) allowOnly(known []string, lead string) {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		if !slices.Contains(known, key) {
			t.fail(unknown("key", key, known, lead))
		}
	}
}

func (t *table) text(key string) string {
	value, given := t.values[key]
	text, isText := value.(string)
	if given && !isText {
		t.fail(fmt.Errorf("%s must be one text in quotes", key))
	}
	if utf8.RuneCountInString(text) > maxTextLength {
		t.fail(fmt.Errorf("%s is longer than %d characters", key, maxTextLength))
	}
	return strings.Join(strings.Fields(text), " ")
}

// one returns a point with the key's only value, if it has one.
func (t *table) one(k Key) Point {
	values := t.list(k)
	if len(values) > 1 {
		t.fail(fmt.Errorf("%s takes one value, and not a list", k.Name))
	}
	return combine([]Point{{}}, k.Name, values)[0]
}

// list returns the key's parsed values, or its defaults.
func (t *table) list(k Key) (values []string) {
	typed, err := typedValues(t.values, k)
	t.fail(err)
	for _, text := range typed {
		value, err := k.Parse(strings.TrimSpace(text))
		switch {
		case err != nil:
			t.fail(fmt.Errorf("%s is %.60q: %w", k.Name, text, err))
		case slices.Contains(values, value):
			t.fail(fmt.Errorf("%s has %.60q twice", k.Name, text))
		default:
			values = append(values, value)
		}
	}
	return values
}

func typedValues(values tomlfile.Table, k Key) (typed []string, err error) {
	value, given := values[k.Name]
	items, isList := value.([]any)
	switch {
	case !given:
		return k.Defaults, nil
	case !isList:
		items = []any{value}
	case len(items) == 0:
		return nil, fmt.Errorf("%s is an empty list: give it a value, or leave it out", k.Name)
	case len(items) > maxPoints:
		return nil, fmt.Errorf("%s has too many values: an experiment may have %s points", k.Name, units.Count(maxPoints))
	}
	for _, item := range items {
		typed = append(typed, tomlfile.Spell(item))
	}
	return typed, nil
}
