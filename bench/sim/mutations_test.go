package sim

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var mutate = flag.Bool("mutate", false, "build the node with each fault put back and each rule taken out, which takes many minutes")

const (
	machineDir, relayDir, linesDir = "internal/protocol/machine/", "internal/protocol/relay/", "internal/protocol/lines/"
	// These are several times what a package's tests take on a busy host, and an execution of the search.
	testLimit, executionLimit = 3 * time.Minute, 300 * time.Millisecond
)

// An edit replaces some text that a file, given from the module's root, has exactly once.
type edit struct{ file, old, new string }

// faults are those with which a release has broken its promise. The search must find each.
var faults = map[string][]edit{
	"a fetched hoard is forwarded as fresh": {
		{machineDir + "source.go", "m.passOn(from, &message)", "m.outgoing = append(m.outgoing, Outgoing{Message: message, Fresh: true})"},
	},
	"a vote comes without its blocks": {{machineDir + "votes.go", "if counts {", "if counts && false {"}},
	"a timeout accepts a suspect line": {
		{machineDir + "source.go", "counts[:s.rank()+1]", "counts[:]"},
		{machineDir + "fetch.go", "best == rankDialledIn && finished > 0 || m.runsAlone()", "slices.ContainsFunc(f.sources, func(s *source) bool { return s.finished })"},
		{machineDir + "survey.go", "f.pruned || !s.hearing.vouched", "f.pruned"},
		{machineDir + "join.go", "case m.outweighed(f):", "case m.outweighed(f) && m.absence.tries < DefaultPatience && (m.absence.tries < 2 || !m.allFinished()):"},
	},
	"a node resumes after its peers have pruned": {
		{machineDir + "survey.go", "f.pruned = !reader", "f.pruned = false && !reader"},
		{machineDir + "join.go", "f.live() && f.latest.Weight >= junk):", "f.latest.Weight >= 8*junk):"},
		{machineDir + "join.go", "f.survey.hearing.wentOn", "false"},
	},
	"light nodes that dial in are shut out": {
		{relayDir + "offer.go", "	m, repeats := r.message(c.Key), 0", `	if r.stranger(l) && r.place(c, false).lane == slow && !r.hasRoom(c.Step, placement{slow, 0}) {
		return nil
	}
	m, repeats := r.message(c.Key), 0`},
	},
	"a cut-off compares lines": {
		{machineDir + "rivals.go", "		m.beginSurvey(Survey{kind: comparing, own: c.Line})", `		lines.Read(m.store, m.step).Switch(c.Line, lines.Rules{Reach: m.reach()})
		m.beginSurvey(Survey{kind: comparing, own: c.Line})`},
	},
	"the start of a hold is not saved": {{machineDir + "memory.go", "if heldSteps != nil {", "if heldSteps != nil && false {"}},

	"twins count twice": {{machineDir + "twins.go", "if held[message.Challenge] {", "if false {"}, {"internal/protocol/wire/wire.go", "cmp.Or(m.Challenge, m.ID)", "cmp.Or(m.ID)"},
		{"bench/sim/ledger.go", "cmp.Or(m.Challenge, m.ID)", "cmp.Or(m.ID)"}},
	"twins share a name":                   {{"node/core/message.go", "append(data, challenge[:]...), weight))", "append(data, challenge[:]...), 0*weight))"}},
	"anyone can change a message's weight": {{"node/core/signature.go", "challenge[:]...), m.Weight)", "challenge[:]...), 0)"}},
}

// rules are those on which safety rests. A test must fail without each.
var rules = map[string]edit{
	"twins have names of their own":               {"node/core/message.go", "append(data, challenge[:]...), weight))", "append(data, challenge[:]...), 0*weight))"},
	"the cut-off":                                 {machineDir + "intake.go", "if !m.Advance(now) {", "if m.err != nil {"},
	"a message is secret until it is sent":        {machineDir + "work.go", "if !m.begun || m.now.Wall < m.sendTime() {", "if !m.begun {"},
	"thin weight holds commits":                   {machineDir + "hold.go", "case !full:", "case false && !full:"},
	"a pause makes a node inactive":               {machineDir + "step.go", "case m.paused(step) && (", "case false && ("},
	"a pause ends a fetch":                        {machineDir + "step.go", "case !m.Active() && m.paused(step):", "case false:"},
	"a leader extends the grade-0 chain":          {"mmr/mmr.go", "t.accepts(proposal, grade0[0], v.Public)", "t.accepts(proposal, grade1, v.Public)"},
	"rho is a third":                              {linesDir + "lines.go", "Num: 1, Den: 3", "Num: 1, Den: 2"},
	"a vote needs few new blocks":                 {"node/core/decide.go", "return count <= MaxNewBlocks, nil", "return true, nil"},
	"a joiner waits for blocks":                   {machineDir + "step.go", "if mayMiscount(c.Line, out) {", "if false {"},
	"Widen forgets a line that was left":          {machineDir + "step.go", "if c.broken || m.step == 0 {", "if m.step == 0 {"},
	"the lock":                                    {machineDir + "step.go", "Floor: m.lock.floor()", "Floor: [32]byte{}"},
	"a survey keeps to its cut-off":               {linesDir + "reader.go", "return m.Arrived < r.step ||", "return true ||"},
	"a switch needs evidence":                     {linesDir + "evidence.go", "return 2*dropped >= kept", "return 4*dropped >= kept"},
	"arriving work outweighs a line":              {machineDir + "join.go", "case m.outweighed(f):", "case false:"},
	"pruned peers vouch for no line":              {machineDir + "survey.go", "f.pruned || !s.hearing.vouched", "!s.hearing.vouched"},
	"a joiner waits for its chosen peers":         {machineDir + "fetch.go", "best != rankDialledIn && 2*finished > len(oldest)", "len(oldest) > 0"},
	"a lone node waits for links":                 {machineDir + "fetch.go", "len(m.peers.links) == 0 && m.runsAlone() && now >= a.since+linkWait", "m.runsAlone() && now >= a.since"},
	"no source waits for a lower rank":            {machineDir + "source.go", "counts[:s.rank()+1]", "counts[:]"},
	"no resuming against real work":               {machineDir + "join.go", "f.latest.Weight >= junk):", "f.latest.Weight >= 99*junk):"},
	"no resuming past a pruned peer":              {machineDir + "join.go", "f.survey.hearing.wentOn", "false"},
	"no resuming just after a jump":               {machineDir + "resume.go", " || m.jumpedAheadLately() {", " {"},
	"a rival prolongs a hold":                     {machineDir + "hold.go", "case m.fork.outweighed > 1:", "case false:"},
	"a fork is told":                              {machineDir + "fork.go", "3*against >= out.Delivered.Weight", "3*against > out.Delivered.Weight"},
	"uncommitted blocks are not pruned":           {machineDir + "machine.go", "m.hold.lastFull, m.stepOf(m.core.Tip()))", "m.hold.lastFull)"},
	"the light never spend a heavy's room":        {relayDir + "lane.go", "s.byLevel[p.lane][p.level:]", "s.byLevel[p.lane]"},
	"liars hold a message for two rounds":         {relayDir + "offer.go", "o.message.failures >= 2", "o.message.failures >= 200"},
	"a budget goes by the coffer, not word":       {"internal/protocol/events.go", "calledFresh && !n.machine.Active()", "calledFresh"},
	"a first step's pulls have a last call":       {relayDir + "pull.go", " && !r.pace.known() {", " && false {"},
	"decoys earn a pull little time":              {relayDir + "pace.go", ", behind.latest)", ")"},
	"a malformed vote marks nothing whole":        {machineDir + "votes.go", "of the chain\n\t\t\treturn mmr.BlockID{}", "of the chain\n\t\t\ttrail = append(trail, id)\n\t\t\tbreak"},
	"a vote gets few blocks":                      {machineDir + "votes.go", "a.fetched < core.MaxNewBlocks ||", "a.fetched < 99*core.MaxNewBlocks ||"},
	"no line bridges pruned history":              {machineDir + "survey.go", "Unexplained(latest, s", "Unexplained(latest.Without(f.line), s"},
	"a joiner has a budget for each peer":         {"internal/protocol/events.go", "Believe(from, claim)", `Believe("", claim)`},
	"any announcer serves a vote's blocks":        {"internal/protocol/events.go", "	n.nameAnnouncers(m.WorkKey())\n", ""},
	"a true past does not vouch for a false tail": {linesDir + "lineage.go", "min(t.LeastMean, work/float64(r.step-l.Stamp))", "work/float64(r.step-l.Stamp)"},
}

// overlay returns the content that each file has with some edits.
func overlay(t *testing.T, edits ...edit) map[string]string {
	files := map[string]string{}
	for _, e := range edits {
		path, err := filepath.Abs(filepath.Join("../..", e.file))
		if err != nil {
			t.Fatal(err)
		}
		if files[path] == "" {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			files[path] = string(text)
		}
		if count := strings.Count(files[path], e.old); count != 1 {
			t.Fatalf("%s has %q %d times: bring the edit up to date", e.file, e.old, count)
		}
		files[path] = strings.Replace(files[path], e.old, e.new, 1)
	}
	return files
}

// timeLeft ends a test whose deadline is too near for another process to finish.
func timeLeft(t *testing.T) time.Duration {
	const margin = 10 * time.Second
	deadline, has := t.Deadline()
	if !has {
		return never
	}
	left := time.Until(deadline) - margin
	if left <= 0 {
		t.Fatal("no time is left: raise -timeout")
	}
	return left
}

// testWith runs a package's tests on the edited code, and returns what they printed. An edit can make one spin, so
// they end themselves after a limit, or before this test's own deadline, which would leave them running.
func testWith(t *testing.T, files map[string]string, pkg string, limit time.Duration, args ...string) string {
	dir, replace := t.TempDir(), map[string]string{}
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for path, text := range files {
		replace[path] = write(fmt.Sprint(len(replace), ".go"), []byte(text))
	}
	list, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		t.Fatal(err)
	}
	timeLeft(t)
	binary, pkgDir := filepath.Join(dir, "edited.test"), filepath.Join("../..", pkg)
	if out, err := exec.CommandContext(t.Context(), "go", "test", "-c", "-o", binary, "-overlay", write("overlay.json", list), "-vet=off", pkgDir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	cmd := exec.CommandContext(t.Context(), binary, append(args, "-test.failfast", "-test.timeout="+min(limit, timeLeft(t)).String())...)
	cmd.Dir = pkgDir
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil { // it is meant to fail, so only a failure to start counts
		t.Fatal(err)
	}
	if _, running, timedOut := strings.Cut(string(out), "panic: test timed out"); timedOut {
		running, _, _ = strings.Cut(running, "\n\n")
		t.Errorf("%s timed out%s", pkg, running)
	}
	return string(out)
}

// Without -mutate, these two only check that their edits still apply.

func TestTheSearchFindsEachFaultThatIsPutBack(t *testing.T) {
	printed := regexp.MustCompile(`(?s)\{"format".*\]\}`)
	for name, edits := range faults {
		t.Run(name, func(t *testing.T) {
			files := overlay(t, edits...)
			if !*mutate {
				return
			}
			out := testWith(t, files, "bench/sim", testLimit+time.Duration(*executions)*executionLimit,
				"-test.run=TestTheSearchFindsNoViolation/format_2", fmt.Sprint("-executions=", *executions), fmt.Sprint("-search-seed=", *searchedSeed))
			t.Log(out)
			found := printed.FindString(out)
			if found == "" {
				t.Fatal("the search has not found it")
			}
			if _, r, err := Replay(t.Context(), []byte(found), nil); err != nil || len(r.Listed) > 0 {
				t.Errorf("without the fault, that scenario has error %v and violations %+v", err, r.Listed)
			}
		})
	}
}

func TestATestFailsWithoutEachRule(t *testing.T) {
	failure := regexp.MustCompile(`--- FAIL: (\w+)`)
	for name, e := range rules {
		t.Run(name, func(t *testing.T) {
			files := overlay(t, e)
			if !*mutate {
				return
			}
			for _, pkg := range slices.Compact([]string{filepath.Clean(machineDir), filepath.Dir(e.file), "bench/sim"}) {
				if failed := failure.FindStringSubmatch(testWith(t, files, pkg, testLimit, fmt.Sprint("-test.short=", pkg == "bench/sim"))); failed != nil {
					t.Log("caught by", failed[1])
					return
				}
			}
			t.Error("no test fails")
		})
	}
}
